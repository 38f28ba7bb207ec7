"""What the searches for numbers and for blocks share: the goals, the trials and their budget.

A trial's length is bounded in events, so a seed fixes the result unless the clock runs out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.resources import units_of
from qnet.arrays import Bools, Ints
from qnet.deadline import Deadline
from qnet.errors import InputError, OverloadedError, QnetError, UnstableError
from qnet.estimate import Estimate
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.plan.pools import Pools
from qnet.plan.trial import Levels, Trial
from qnet.policies.policy import Policy
from qnet.progress import Progress
from qnet.spec.faults import named, quoted

_EVENTS_A_MINUTE = 1e7  # of one trial, for each minute that the command may take
_SHARE_OF_MINUTES = 0.7  # the rest is for measuring
_LEAST_STRETCHES = 3
SHARES = {"service_level": "a service level", "on_time_share": "a share on time"}
_CHEAP = 2e6  # events, which a close call is worth whatever the precision


class Found(NamedTuple):
    staffing: Ints
    trial: Trial  # of that staffing, or of one close to it
    # The next staffing to try, where a fresh sample puts these cells of this one short.
    mended: Callable[[Ints, Bools], Ints]
    # Those that the search could not tell from the goals, each with its share nearest to one.
    close_calls: Callable[[], list[tuple[Ints, float, float]]] = list


@dataclass
class StaffingSearch:
    pools: Pools
    policy_for: Callable[[Network], Policy]
    precision: float  # the half-width of the levels by which the answer is chosen
    seed: int
    workers: Workers
    minutes: float
    progress: Progress
    cut_short: bool = False  # by the clock
    _deadline: Deadline = field(default_factory=lambda: Deadline.of_share(_SHARE_OF_MINUTES))

    @property
    def most_events(self) -> float:
        return _EVENTS_A_MINUTE * self.minutes

    def minutes_for(self, events: float) -> int:
        return math.ceil(max(events / _EVENTS_A_MINUTE, 2 * self.minutes))

    @property
    def out_of_time(self) -> bool:
        self.cut_short |= self._deadline.passed
        return self.cut_short

    def trial(self, staffing: Ints, sample: int = 0) -> Trial:
        self.progress(f"searching: {self.pools.in_words(staffing)}")
        network = self.pools.staffed(staffing)
        trial = Trial(self.pools, network, self.policy_for(network), self.seed, sample)
        trial.run_to(_LEAST_STRETCHES, self.workers)
        return trial

    def lengthen(self, trial: Trial, enough: Callable[[Levels], bool]) -> Levels:
        while not (enough(trial.levels()) or trial.unstable or trial.events > self.most_events):
            if self.out_of_time:
                break
            self.progress(f"searching: a trial of {trial.events:,} events")
            trial.run_to(trial.stretches + 1, self.workers)
        return trial.levels()

    def decide(self, trial: Trial) -> Levels:
        """Run until a level is clearly short, or each is clearly reached or known well enough.

        "Clearly" is by two half-widths, since the question is asked again and again. A start from
        empty flatters the levels, so only a shortfall counts before the trial has settled.
        """

        def enough(levels: Levels) -> bool:
            slack, doubt = levels.values - self.pools.levels, levels.half_widths
            known = (slack > 2 * doubt) | (doubt <= self.precision) & (trial.events > _CHEAP)
            known |= levels.thin & ~levels.thin.all(axis=0)  # the class is seen at other times
            seen = (levels.jobs.any(axis=0) | ~self.pools.held.any(axis=0)).all()
            return bool((slack < -2 * doubt).any() or (trial.settled and seen and known.all()))

        return self.lengthen(trial, enough)

    def overloaded(self, trial: Trial) -> int | None:
        """Another station that cannot keep up with the jobs that this staffing lets through."""
        network = self.pools.network
        own = network.activity_groups[np.isin(network.activity_station, self.pools.stations)]
        helped = network.activity_station[np.isin(network.activity_groups, own)]
        loads = np.where(np.isin(np.arange(network.n_stations), helped), 0.0, trial.loads)
        return int(loads.argmax()) if loads.max() >= 1 else None

    def overloading(self, trial: Trial, fewer: Levels | None = None) -> OverloadedError:
        """For the least staffing that does so, with the levels under one server fewer, if known."""
        s, network, pools = self.overloaded(trial) or 0, trial.network, self.pools
        name, servers = network.station_names[s], analysis_of(network).servers[pools.stations[0]]
        is_one = pools.blocks == (1,)
        many, own = f"{servers} or more" if is_one else "enough", map(quoted, pools.names)
        short = f", and {servers - 1} reach only {fewer.values.min():.0%}" if fewer else ""
        return OverloadedError(
            f"station {quoted(name)} is overloaded (load {trial.loads[s]:.2f}) by the jobs that "
            f"{many} servers at {', '.join(own)} pass on{short * is_one}; add servers at "
            f"{quoted(name)} first, or staff it too",
            {"load": float(trial.loads[s]), "bottleneck": [name]},
        )

    def unreachable(self, trial: Trial) -> QnetError:
        """For a trial with ample servers that falls short."""
        pools, network, own = self.pools, self.pools.network, named("station", self.pools.names)
        if self.overloaded(trial) is not None:
            return self.overloading(trial)
        if trial.unstable:
            return UnstableError(
                f"{trial.policy.name} is unstable on this network however many servers there are "
                f"at {own}; try another --rule"
            )

        def worst(levels: Levels) -> tuple[int, int]:
            upper = levels.values + levels.half_widths - pools.levels
            return divmod(int(upper.argmin()), upper.shape[1])

        levels = self.lengthen(
            trial, lambda seen: trial.settled and seen.half_widths[worst(seen)] < 0.01
        )
        i, t = worst(levels)
        share, j, level = pools.goals[t]
        best = Estimate(levels.values[i, t], levels.half_widths[i, t])
        name, start = network.class_names[j], float(pools.period.starts[i])
        return InputError(
            f"no staffing of {own} gives class {quoted(name)} {SHARES[share]} of "
            f"{100 * level:g}%{pools.whens[i]}: with {pools.ample.max():,} servers it is "
            f"{100 * best.value:.1f} ± {100 * best.half_width:.1f}%; {_cure(pools, t)}, or ask "
            "for less",
            {"class": name, "best_level": best.value, "best_level_half_width": best.half_width}
            | ({"start": start} if network.period else {}),
        )


def _cure(pools: Pools, t: int) -> str:
    network, (share, j, _) = pools.network, pools.goals[t]
    if share == "on_time_share":
        return "staff the other stations on its way too, lengthen its target_lead_time"
    serving = [network.station_names[s] for s in network.skills.T.row(j)]
    cure = f"it is served only at {', '.join(map(quoted, serving))}, so add servers there"
    if is_served := pools.service_times[:, j].any():
        units = " or ".join(map(quoted, units_of(network)))
        cure = f"add units of resource {units}" if units else "try another --rule"
    if np.isfinite(analysis_of(network).capacities[j]):
        lost = "a job that is lost misses the target, so raise the class's capacity"
        cure = lost if is_served else f"{cure} or raise its capacity"
    return cure
