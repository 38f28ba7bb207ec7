"""What the searches for a number and for shifts share: the goal, the trials and their budget.

A trial's length is bounded in events, so a seed fixes the result unless the clock runs out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.resources import units_of
from qnet.arrays import Ints
from qnet.deadline import Deadline
from qnet.errors import InputError, OverloadedError, QnetError, UnstableError
from qnet.estimate import Estimate
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.plan.pool import Pool
from qnet.plan.trial import Levels, Trial
from qnet.policies.policy import Policy
from qnet.progress import Progress
from qnet.spec.faults import quoted

_EVENTS_A_MINUTE = 1e7  # of one trial, for each minute that the command may take
_SHARE_OF_MINUTES = 0.7  # the rest is for measuring
_LEAST_STRETCHES = 3
_CHEAP = 2e6  # events, which a close call is worth whatever the precision


@dataclass
class StaffingSearch:
    pool: Pool
    policy_for: Callable[[Network], Policy]
    level: float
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
        network = self.pool.staffed(staffing)
        trial = Trial(network, self.policy_for(network), self.pool.targeted, self.seed, sample)
        trial.run_to(_LEAST_STRETCHES, self.workers)
        return trial

    def lengthen(self, trial: Trial, enough: Callable[[Levels], bool]) -> Levels:
        while not (enough(trial.levels()) or trial.unstable or trial.events > self.most_events):
            if self.out_of_time:
                break
            servers = analysis_of(trial.network).mean_servers[self.pool.station]
            self.progress(f"searching: {servers:.6g} servers, {trial.events:,} events")
            trial.run_to(trial.stretches + 1, self.workers)
        return trial.levels()

    def decide(self, trial: Trial) -> Levels:
        """Run until a level is clearly short, or each is clearly reached or known well enough.

        "Clearly" is by two half-widths, since the question is asked again and again. A start from
        empty flatters the levels, so only a shortfall counts before the trial has settled.
        """

        def enough(levels: Levels) -> bool:
            slack, doubt = levels.values - self.level, levels.half_widths
            known = (slack > 2 * doubt) | (doubt <= self.precision) & (trial.events > _CHEAP)
            known |= levels.thin & ~levels.thin.all(axis=0)  # the class is seen at other times
            seen = levels.jobs.any(axis=0).all()
            return bool((slack < -2 * doubt).any() or (trial.settled and seen and known.all()))

        return self.lengthen(trial, enough)

    def overloaded(self, trial: Trial) -> int | None:
        """Another station that cannot keep up with the jobs that this staffing lets through."""
        network = self.pool.network
        own = network.activity_groups[network.activity_station == self.pool.station]
        helped = network.activity_station[np.isin(network.activity_groups, own)]
        loads = np.where(np.isin(np.arange(network.n_stations), helped), 0.0, trial.loads)
        return int(loads.argmax()) if loads.max() >= 1 else None

    def overloading(self, trial: Trial, fewer: Levels | None = None) -> OverloadedError:
        """For the least staffing that does so, with the levels under one server fewer, if known."""
        s, network, own = self.overloaded(trial) or 0, trial.network, quoted(self.pool.name)
        name, servers = network.station_names[s], analysis_of(network).servers[self.pool.station]
        many = f"{servers} or more servers" if self.pool.blocks == 1 else "ample servers"
        short = f", and {servers - 1} reach only {fewer.values.min():.0%}" if fewer else ""
        return OverloadedError(
            f"station {quoted(name)} is overloaded (load {trial.loads[s]:.2f}) by the jobs that "
            f"{many} at {own} pass on{short}; add servers at {quoted(name)} first",
            {"load": float(trial.loads[s]), "bottleneck": [name]},
        )

    def unreachable(self, trial: Trial) -> QnetError:
        """For a trial with ample servers that falls short."""
        pool, network = self.pool, self.pool.network
        if self.overloaded(trial) is not None:
            return self.overloading(trial)
        if trial.unstable:
            return UnstableError(
                f"{trial.policy.name} is unstable on this network however many servers station "
                f"{quoted(pool.name)} has; try another --rule"
            )
        levels = self.lengthen(trial, lambda seen: trial.settled and _worst_is_known(seen))
        i, t = _worst(levels)
        j, best = pool.targeted[t], Estimate(levels.values[i, t], levels.half_widths[i, t])
        name, start = network.class_names[j], float(pool.period.starts[i])
        when = pool.whens[i]
        serving = [network.station_names[s] for s in network.skills.T.row(j)]
        cure = f"it is served only at {', '.join(map(quoted, serving))}, so add servers there"
        if pool.service_times[j] > 0:
            units = " or ".join(map(quoted, units_of(network)))
            cure = f"add units of resource {units}" if units else "try another --rule"
        if np.isfinite(analysis_of(network).capacities[j]):
            lost = "a job that is lost misses the target, so raise the class's capacity"
            cure = lost if pool.service_times[j] > 0 else f"{cure} or raise its capacity"
        return InputError(
            f"no staffing of station {quoted(pool.name)} gives class {quoted(name)} a service "
            f"level of {100 * self.level:g}%{when}: with {pool.ample[0]:,} servers it is "
            f"{100 * best.value:.1f} ± {100 * best.half_width:.1f}%; {cure}, or ask for less",
            {"class": name, "best_level": best.value, "best_level_half_width": best.half_width}
            | ({"start": start} if network.period else {}),
        )


def _worst(levels: Levels) -> tuple[int, int]:
    upper = levels.values + levels.half_widths
    return divmod(int(upper.argmin()), upper.shape[1])


def _worst_is_known(levels: Levels) -> bool:
    return bool(levels.half_widths[_worst(levels)] < 0.01)
