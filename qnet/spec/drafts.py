"""A spec as plain data, from which others are made by changing its numbers."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any, Self

from qnet.model.network import Network
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import Faults
from qnet.spec.mapping_text import mapping_text
from qnet.spec.reader import Spec, parse_network, parse_spec, read_document

DEMAND: KeyPath = ("demand",)  # stands for every arrival rate


@dataclass(frozen=True)
class Draft:
    """Its numbers are in the spec's unit of time, and each station has a mapping."""

    data: dict[str, Any]
    errors: dict[KeyPath, float]  # 95% half-widths, as shares
    origin: str

    @classmethod
    def of(cls, document: Document) -> Self:
        data = copy.deepcopy(document.data)
        stations = data["stations"]
        entries = dict.fromkeys(stations) if isinstance(stations, list) else stations
        data["stations"] = {name: entry or {} for name, entry in entries.items()}
        errors = {path: share for path, share in document.errors.items() if share}
        return cls(data, errors, document.faults.origin)

    @classmethod
    def of_spec(cls, spec: Spec) -> Self:
        return cls.of(read_document(spec.text, spec.origin))

    @property
    def all_errors(self) -> dict[KeyPath, float]:
        shared = self.data.get("demand_error")
        return self.errors | ({DEMAND: shared} if shared else {})

    def at(self, path: KeyPath) -> Any:
        return _at(self.data, path)

    def numbers(self, path: KeyPath) -> Iterator[KeyPath]:
        """The paths of those at this path, or inside it."""
        value = self.at(path)
        if isinstance(value, dict | list):
            for key in value if isinstance(value, dict) else range(len(value)):
                yield from self.numbers((*path, key))
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield path

    @property
    def classes(self) -> dict[str, KeyPath]:
        """With the steps of products."""
        paths: dict[str, KeyPath] = {n: ("classes", n) for n in self.data.get("classes") or ()}
        for product, entry in (self.data.get("products") or {}).items():
            for i, step in enumerate(entry["route"]):
                paths[step.get("name") or f"{product}_{i + 1}"] = "products", product, "route", i
        return paths

    @property
    def arrival_rates(self) -> list[KeyPath]:
        """Those that bring any jobs at a rate."""
        owners = *self.classes.values(), *(("products", p) for p in self.data.get("products") or ())
        paths = ((*owner, "arrival_rate") for owner in owners if "arrival_rate" in self.at(owner))
        return [path for path in paths if any(map(self.at, self.numbers(path)))]

    def server_costs(self, default: float) -> list[float]:
        return [own.get("server_cost", default) for own in self.data["stations"].values()]

    def edited(self, values: Mapping[KeyPath, Any], keeps_errors: bool = True) -> Self:
        """A value may be text, as it would be typed. It is no number until `reread`."""
        data = copy.deepcopy(self.data)
        for path, value in values.items():
            _at(data, path[:-1])[path[-1]] = value
        errors = {
            path: share
            for path, share in self.errors.items()
            if keeps_errors or not any(path[: n + 1] in values for n in range(len(path)))
        }
        return replace(self, data=data, errors=errors)

    def reread(self) -> Self:
        """Text becomes the numbers and errors that it stands for. Raises InputError."""
        document = read_document(self.text, self.origin, show_lines=False)
        document.faults.raise_any()
        return self.of(document)

    def scaled(self, factors: Mapping[KeyPath, float]) -> Self:
        values: dict[KeyPath, float] = {}
        for path, factor in factors.items():
            for whole in self.arrival_rates if path == DEMAND else [path]:
                for own in self.numbers(whole):
                    values[own] = factor * values.get(own, self.at(own))
        return self.edited(values)

    @property
    def text(self) -> str:
        typed = {
            path: f"{self.at(path)!r} ± {100 * share:.15g}%" for path, share in self.errors.items()
        }
        return mapping_text(self.edited(typed).data, Faults(self.origin, False))

    def spec(self) -> Spec:
        """It may be overloaded."""
        return parse_spec(self.text, self.origin, show_lines=False, finite=True)

    def network(self) -> Network:
        return parse_network(self.text, self.origin, show_lines=False)[1]


def _at(data: Any, path: KeyPath) -> Any:
    return reduce(getitem, path, data)
