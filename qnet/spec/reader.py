"""Read a spec: text, then a tree, then data held to the schema, then a network and its load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os.path import lexists
from pathlib import Path
from typing import Any

from qnet.errors import InputError
from qnet.model.network import Network
from qnet.model.planning.load import Plan, plan_load
from qnet.shipped_files import SPECS
from qnet.spec.assembly import assemble, subject
from qnet.spec.decoding import read_text
from qnet.spec.document import Document, document_of
from qnet.spec.faults import Faults
from qnet.spec.mapping_text import mapping_text
from qnet.spec.oddities import warn_of_oddities
from qnet.spec.overload import check_load, check_unlimited
from qnet.spec.schema import load_schema
from qnet.spec.tree import parse_tree
from qnet.spec.validation import validate
from qnet.spec.vocabulary import usual_meaning

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Spec:
    """A network that some policy can keep stable, and the text that describes it."""

    network: Network
    plan: Plan  # for the nominal flows, so its load may pass 1 where jobs can be lost
    text: str
    origin: str  # what messages call it; its stem is the default name
    warnings: tuple[str, ...]


def read_spec(path: str | Path) -> Spec:
    """Raises InputError with every fault of the file, or OverloadedError."""
    if Path(path).name in (spec.name for spec in SPECS.glob("*.yaml")) and not lexists(path):
        cure = f'"qnet examples {Path(path).parent}" copies the example of that name there'
        raise InputError(f"{path}: there is no such file; {cure}")
    text, warnings = read_text(path)
    spec = parse_spec(text, str(path))
    return replace(spec, warnings=warnings + spec.warnings)


def parse_spec(text_or_mapping: str | Mapping[str, Any], origin: str = "spec") -> Spec:
    """As `read_spec`, from YAML or JSON text, or from a mapping with the same keys."""
    given = text_or_mapping
    faults = Faults(origin, show_lines=isinstance(given, str))
    text = given if isinstance(given, str) else mapping_text(given, faults)
    schema = load_schema("network.schema.json")
    document = document_of(parse_tree(text, faults), schema, faults, subject)
    document.usual_meaning = usual_meaning
    _refuse_newer_format(document)
    validate(document, schema)
    network = assemble(document, default_name=Path(origin).stem)
    check_unlimited(document, network)
    plan = plan_load(network)
    check_load(network, plan, faults)
    warn_of_oddities(document, network)
    return Spec(network, plan, text, origin, faults.warnings)


def _refuse_newer_format(document: Document) -> None:
    """This is reported alone: what else looks wrong may be right in that format."""
    version = document.data.get("version") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        Faults(document.faults.origin, document.faults.show_lines).stop(
            document.lines[("version",)],
            f"the spec is in format version {version}, and this qnet reads only up to version "
            f"{FORMAT_VERSION}; upgrade qnet",
        )
