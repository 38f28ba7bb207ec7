"""Read a spec: text, then a tree, then data held to the schema, then a network and its load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os.path import lexists
from pathlib import Path
from typing import Any

from qnet.analysis.load import Plan, plan_load
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.shipped_files import SPECS
from qnet.spec.assembly import assemble, subject
from qnet.spec.decoding import read_text
from qnet.spec.document import Document, document_of
from qnet.spec.faults import Faults
from qnet.spec.mapping_text import mapping_text
from qnet.spec.overload import check_load, check_unlimited
from qnet.spec.products import with_steps
from qnet.spec.schema import load_schema
from qnet.spec.tree import parse_tree
from qnet.spec.unstated import warn_of_unstated
from qnet.spec.validation import validate
from qnet.spec.vocabulary import usual_meaning
from qnet.spec.warnings import warn_of_likely_slips
from qnet.warning import CodedWarning, Warned, Warnings

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Spec(Warned):
    """A network, and the text that describes it."""

    network: Network
    text: str
    origin: str  # what messages call it; its stem is the default name
    warnings: Warnings
    path: Path | None = None  # of its file
    stored: bool = False  # in a run, which keeps the meaning that it had
    has_errors: bool = False  # whether any rate or time carries one

    @property
    def plan(self) -> Plan:
        """For the nominal flows, so its load may pass 1 where jobs can be lost."""
        return plan_load(self.network)


def stored_spec(text: str, origin: str = "spec") -> Spec:
    """One that was accepted when it was stored. If it left preemption unsaid, it was preemptive."""
    spec = parse_spec(text, origin)
    assumed = CodedWarning(
        "preemption_assumed",
        f"{origin}: service can be interrupted, as the spec did not say otherwise when it was "
        "stored",
        'if a job keeps its server to the end, add "preemptive: false" and make a new run',
    )
    warnings = (assumed if each.code == "preemption_missing" else each for each in spec.warnings)
    return replace(spec, warnings=tuple(warnings), stored=True)


def read_spec(path: str | Path, finite: bool = False) -> Spec:
    """Raises InputError with every fault of the file, or OverloadedError.

    A spec that is only to run for a `finite` time may be overloaded.
    """
    spec = parse_spec(spec_text(path), str(path), finite=finite)
    return replace(spec, path=Path(path).absolute())


def spec_text(path: str | Path) -> str:
    if Path(path).name in (spec.name for spec in SPECS.glob("*.yaml")) and not lexists(path):
        cure = f'"qnet examples {Path(path).parent}" copies the example of that name there'
        raise InputError(f"{path}: there is no such file; {cure}")
    return read_text(path)


def parse_spec(
    text_or_mapping: str | Mapping[str, Any],
    origin: str = "spec",
    show_lines: bool = True,
    finite: bool = False,
) -> Spec:
    """As `read_spec`, from YAML or JSON text, or from a mapping with the same keys."""
    given = text_or_mapping
    text = given if isinstance(given, str) else mapping_text(given, Faults(origin, False))
    document, routes = with_steps(
        read_document(text, origin, show_lines and isinstance(given, str))
    )
    network = assemble(document, routes, default_name=Path(origin).stem)
    check_unlimited(document, network)
    if not finite:
        check_load(network, document.faults)
    warn_of_likely_slips(document, network)
    warn_of_unstated(document, network)
    has_errors = any(document.errors.values()) or bool(document.data.get("demand_error"))
    return Spec(network, text, origin, document.faults.warnings, has_errors=has_errors)


def parse_network(text: str, origin: str, show_lines: bool = True) -> tuple[Document, Network]:
    """A valid network, which may be overloaded, with its document as it was typed."""
    document = read_document(text, origin, show_lines)
    return document, assemble(*with_steps(document), default_name=Path(origin).stem)


def read_document(text: str, origin: str, show_lines: bool = True) -> Document:
    """Any faults are in it, and not yet raised."""
    faults, schema = Faults(origin, show_lines), load_schema("network.schema.json")
    document = document_of(parse_tree(text, faults), schema, faults, subject)
    document.usual_meaning = usual_meaning
    refuse_newer_format(document, "spec", FORMAT_VERSION)
    validate(document, schema)
    return document


def refuse_newer_format(document: Document, noun: str, newest: int) -> None:
    """This is reported alone: what else looks wrong may be right in that format."""
    version = document.data.get("version") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version > newest:
        Faults(document.faults.origin, document.faults.show_lines).stop(
            document.lines[("version",)],
            f"the {noun} is in format version {version}, and this qnet reads only up to version "
            f"{newest}; upgrade qnet",
        )
