"""A rule file's `score`: features with weights, read, written and put in words."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from qnet.errors import InputError, suggest
from qnet.model.network import Network
from qnet.policies.features import AGES, MEANINGS, PER_TIME, features_of, for_class
from qnet.policies.junctions import Dispatching
from qnet.rule_files.counts import known
from qnet.rule_files.lines import Decider, Rule
from qnet.spec.faults import quoted

Score = Mapping[str, float]

_CLASS = re.compile(r"(?is)class\s*\((.*)\)")
_EVERY_NAME = [name + end for end in ("", PER_TIME) for name in MEANINGS]


@dataclass(frozen=True)
class Scoring:
    """The scores of a file, and the options that go with them."""

    common: Score | None = None  # for every station that the file does not name
    own: Mapping[int, Score] = field(default_factory=dict)  # by station
    dispatching: Dispatching = Dispatching()

    @property
    def scores(self) -> list[Score]:
        return [*([] if self.common is None else [self.common]), *self.own.values()]

    def by_station(self, network: Network, rule: Rule) -> list[Score | None]:
        """None for one that goes by lines."""
        return [
            self.own.get(s, None if Decider(False, s) in rule else self.common)
            for s in range(network.n_stations)
        ]

    @property
    def terms(self) -> int:
        return sum(map(len, self.scores))


def feature_named(key: str, weight: float, network: Network) -> str:
    """As an index spells it. Raises InputError with the cause and the cure."""
    if found := _CLASS.fullmatch(key.strip()):
        name, names = found[1].strip(), (*network.class_names, *network.products)
        return for_class(names[known(name if name in names else name.strip('"'), names, "class")])
    if (name := re.sub(r"[\s-]+", "_", key.strip().casefold())) not in _EVERY_NAME:
        cure = suggest(key[:100], _EVERY_NAME)
        cure = f"write class({key})" if key in (*network.class_names, *network.products) else cure
        raise InputError(f"there is no feature {quoted(key)}; {cure}")
    if features_of(network).by_name[name].reads in AGES and weight < 0:
        raise InputError(
            f"{name} has a weight below 0, so a job would fall behind as it waits; give 0 or more"
        )
    return name


def has_effect(name: str, network: Network) -> bool:
    feature = features_of(network).by_name.get(name)
    return feature is None or len(feature.multiples) > 0


def term_in_words(name: str, weight: float) -> str:
    sign = "add" if weight >= 0 else "subtract"
    if found := _CLASS.fullmatch(name):
        return f"{sign} {abs(weight):.6g} for a job of {found[1]}"
    meaning = MEANINGS[plain := name.removesuffix(PER_TIME)]
    words = f"{sign} {abs(weight):.6g}" + (f" times {meaning}" if meaning else "")
    return words + ", over the job's relative time" * (name != plain)
