"""From what a user hands to `staff`, to the stations, goals and shifts that it works on."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.api.specs import SpecLike, refuse_any
from qnet.arrays import Ints
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.model.targets import Goal
from qnet.plan.pools import Pools
from qnet.plan.rosters import Shifts
from qnet.spec.document import Document
from qnet.spec.drafts import Draft
from qnet.spec.faults import Faults, listed, named, quoted
from qnet.spec.limits import MAX_INTERVALS
from qnet.spec.mapping_text import mapping_text
from qnet.spec.overload import check_load
from qnet.spec.reader import Spec, parse_network, parse_spec, spec_text
from qnet.spec.rewriting import with_servers
from qnet.spec.scalars import parse_probability
from qnet.spec.units import parse_time, seconds_in
from qnet.spec.unstated import warn_of_unstated
from qnet.warning import CodedWarning, Warnings, unused_option, with_code

Lengths = str | float | Sequence[str | float]
MOST_STATIONS, MOST_LENGTHS, _MOST_SHRINKAGE = 20, 12, 0.9


@dataclass(frozen=True)
class Request:
    text: str
    document: Document
    path: Path | None
    pools: Pools
    level: float | None  # of the classes that have none of their own
    shifts: Shifts | None
    is_priced: bool
    warnings: Warnings

    def servers(self, staffing: Ints) -> dict[str, int | list[int]]:
        parts = zip(self.pools.names, self.pools.parts(staffing), strict=True)
        is_list = self.pools.network.period is not None
        return {name: own.tolist() if is_list else int(own[0]) for name, own in parts}

    def staffed(self, staffing: Ints) -> Spec:
        """The user's, with these servers."""
        text, faults, is_kept = self.text, self.document.faults, True
        for name, servers in self.servers(staffing).items():
            text, kept = with_servers(text, parse_network(text, faults.origin)[0], name, servers)
            is_kept &= kept
        spec = parse_spec(text, faults.origin, faults.show_lines)
        cause = f"{faults.origin} cannot be edited in place, so the staffed spec lacks its comments"
        lost = () if is_kept else (CodedWarning("comments_lost", cause),)
        return replace(spec, warnings=spec.warnings + lost)

    def with_levels(self, staffing: Ints) -> Network:
        """With every goal as a level of the spec, so that rules are tuned for them all."""
        levels = self.pools.network.service_levels.copy()
        for share, j, level in self.pools.goals:
            levels[j] = level if share == "service_level" else levels[j]
        return replace(self.pools.staffed(staffing), service_levels=levels)


def read_request(
    spec: SpecLike,
    stations: str | Sequence[str] | None,
    service_level: float | str | None,
    shifts: Lengths | None,
    shrinkage: float | str | None,
) -> Request:
    """The spec may be overloaded as typed."""
    level = None if service_level is None else _level(service_level)
    if isinstance(spec, Spec):
        text, origin, path = spec.text, spec.origin, spec.path
    elif isinstance(spec, str | Path):
        text, origin, path = spec_text(spec), str(spec), Path(spec).absolute()
    else:
        text, origin, path = mapping_text(spec, Faults("spec", show_lines=False)), "spec", None
    document, network = parse_network(text, origin, isinstance(spec, Spec | str | Path))
    chosen, (goals, leaning) = _stations(network, stations), _goals(network, level, origin)
    blocks, cover = _blocks(document, network, chosen), None
    if shifts is not None:
        count, cover = _shifts(network, shifts, shrinkage)
        blocks = (count,) * len(chosen)
    elif shrinkage is not None:
        raise InputError("--shrinkage is of a roster; add --shifts, or drop it")
    costs = [Draft.of(document).server_costs(math.nan)[s] for s in chosen]
    pools = Pools(network, chosen, blocks, tuple(np.nan_to_num(costs, nan=1.0)), goals, leaning)
    for name, times in zip(pools.names, pools.service_times, strict=True):
        if not times @ analysis_of(network).reached:
            raise InputError(f"--station: no job can come to {quoted(name)}; choose another")
    check_load(pools.staffed(pools.ample), Faults(origin))  # any overload is another station's
    if not (isinstance(spec, Spec) and spec.stored):  # as it would be with pools, and any shifts
        places = np.concatenate([np.arange(count) for count in blocks])
        warn_of_unstated(document, pools.staffed(pools.ample + places % 2))
        refuse_any(with_code(document.faults.warnings, "preemption_missing"))
    warnings = []
    if level is not None and not leaning:
        warnings.append(unused_option("--service-level", "where no class is without a level"))
    if 0 < len(unpriced := np.array(pools.names)[np.isnan(costs)].tolist()) < len(chosen):
        cause = f"a server at {named('station', unpriced)} is taken to cost 1"
        warnings.append(CodedWarning("server_cost_assumed", cause, "give it a server_cost"))
    return Request(
        text, document, path, pools, level, cover, len(unpriced) < len(chosen), tuple(warnings)
    )


def _level(given: Any) -> float:
    level = parse_probability(str(given), "--service-level", "a share, such as 80%")
    if level == 1:
        raise InputError(
            "--service-level: no simulation can show that every job is in time; ask for less than "
            "100%, such as 99%"
        )
    if not 0 < level < 1:
        cure = f"write {level:g}% or {level / 100:g}" if 1 < level < 100 else "write such as 80%"
        raise InputError(f"--service-level must be above 0 and below 100%; it is {given}; {cure}")
    return level


def _stations(network: Network, given: str | Sequence[str] | None) -> tuple[int, ...]:
    names = [given] if isinstance(given, str | int) else list(given or ())
    if not names and network.n_stations > 1:
        choice = listed(network.station_names)
        raise InputError(f"--station: say which stations to staff; choose from {choice}")
    if len(names) > MOST_STATIONS:
        raise InputError(f"--station: that is past the limit of {MOST_STATIONS}; choose fewer")
    found = dict.fromkeys(network.station_index(str(name), "--station") for name in names)
    return tuple(found) or (0,)


def _goals(
    network: Network, level: float | None, origin: str
) -> tuple[tuple[Goal, ...], frozenset[int]]:
    """With the places among them of those that only the option sets."""
    targets, reached = network.targets, analysis_of(network).reached
    own = [goal for goal in targets.goals if goal.level and reached[goal.job_class]]
    others = np.flatnonzero(np.isfinite(targets.waits) & reached & (targets.service_levels == 0))
    if not own and not others.size:
        raise InputError(
            f"{origin}: no class that jobs reach has a target_wait, so there is no service level; "
            "add one, which is the wait within which service should begin, or give a "
            "target_lead_time and on_time"
        )
    if not own and level is None:
        raise InputError(
            f"{origin}: no class has a level to reach; give --service-level, such as 80%, or add "
            "service_level to the classes"
        )
    for name in (network.class_names[goal.job_class] for goal in own if goal.level == 1):
        raise InputError(
            f"{origin}: class {quoted(name)} asks for 100%, and no simulation can show that every "
            "job is in time; ask for less, such as 99%"
        )
    more = [Goal("service_level", j, level) for j in others.tolist() if level is not None]
    return (*own, *more), frozenset(range(len(own), len(own) + len(more)))


def _blocks(document: Document, network: Network, stations: Sequence[int]) -> tuple[int, ...]:
    """Those of a station's own list, or else those of the spec's longest."""
    if (period := network.period) is None:
        return (1,) * len(stations)
    paths = (("stations", network.station_names[s], "servers", 0) for s in stations)
    own = zip(stations, paths, strict=True)
    return tuple(period.parts(s if path in document.lines else None) for s, path in own)


def _shifts(network: Network, given: Lengths, shrinkage: float | str | None) -> tuple[int, Shifts]:
    """With the fewest blocks that fit them and all the spec's lists."""
    if (period := network.period) is None:
        raise InputError('--shifts needs a day or a week to fill; add one, as in "period: 24 h"')
    texts = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object))
    if not 0 < len(texts) <= MOST_LENGTHS:
        raise InputError(f"--shifts needs 1 to {MOST_LENGTHS} lengths, such as 8h,4h")
    shares, blocks = set(), math.lcm(*(start.denominator for start in period.breakpoints))
    for text in texts:
        is_bare = isinstance(text, str) and re.fullmatch(r"[\d\s.]+", text)
        if is_bare and seconds_in(network.time_unit) not in (None, 3600):
            raise InputError(f"--shifts: {text.strip()} has no unit; write such as {text.strip()}h")
        share = parse_time(text, "--shifts", network.time_unit) / period.length
        if not 0 < share <= 1:
            raise InputError(f"--shifts: {text} must be above 0, and no longer than the period")
        shares.add(exact := Fraction(share).limit_denominator(MAX_INTERVALS))
        blocks = math.lcm(blocks, exact.denominator)
        if not math.isclose(exact, share) or blocks > MAX_INTERVALS:
            raise InputError(
                f"--shifts: {text} would cut the period into more intervals than the limit of "
                f"{MAX_INTERVALS:,}; round it to a whole number of the spec's"
            )
    lost = parse_probability(str(shrinkage or 0), "--shrinkage", "a share, such as 30%")
    if not 0 <= lost <= _MOST_SHRINKAGE:
        cure = f"it must be from 0 to {_MOST_SHRINKAGE:.0%}; write such as 30%"
        raise InputError(f"--shrinkage is {shrinkage}; {cure}")
    return blocks, Shifts(tuple(int(s * blocks) for s in sorted(shares, reverse=True)), lost)
