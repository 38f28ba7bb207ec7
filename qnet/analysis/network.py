"""A network's primitives with its planned flows: what algorithms read in place of its spec."""

from dataclasses import replace
from functools import cached_property, lru_cache
from graphlib import TopologicalSorter

import numpy as np

from qnet.analysis.primitives import Primitives
from qnet.analysis.splitting import planned_passing, split_matrix
from qnet.analysis.traffic import Traffic
from qnet.arrays import Bools, Floats, Ints
from qnet.matrix import Sparse, greatest_upstream, reachable
from qnet.model.distributions import Distribution
from qnet.model.network import Network

MOST_FAMILY_STARTS = 40_000


class Analysis(Primitives):
    """A job counts at the class that serves it under the load plan, so junctions drop out."""

    @cached_property
    def passing(self) -> Sparse:
        return planned_passing(self)

    def shares_at(self, place: int) -> list[float]:
        """Of a junction's destinations."""
        shares = dict(zip(self.passing.row(place), self.passing.row_values(place), strict=True))
        return [float(shares.get(to, 0.0)) for to in self.destinations[place]]

    @cached_property
    def split(self) -> Sparse:
        """[places, J]"""
        return split_matrix(self.passing, self.network.n_classes)

    @cached_property
    def arrival_rates(self) -> Floats:
        """[J]; with a period, the mean over it."""
        return self.entry_rates @ self.split

    @cached_property
    def interval_rates(self) -> Floats:
        """[I, J]. With no period, I is 1."""
        return self.interval_entry_rates @ self.split

    @cached_property
    def arrival_distributions(self) -> list[Distribution]:
        """[J]: that of the most variable of each class's streams."""
        streams = self.split.where(self.entry_rates[self.split.rows] > 0).T
        return [
            max(
                (self.entry_distributions[p] for p in streams.row(j)),
                key=lambda s: s.cv,
                default=own,
            )
            for j, own in enumerate(self.entry_distributions[: self.network.n_classes])
        ]

    @cached_property
    def companions(self) -> Floats:
        """[J]: the mean number of others that come together with a job from outside."""
        pairs = np.zeros(self.network.n_places)
        for place, size, rate in self.groups:
            pairs[place] += rate * size * (size - 1)
        return pairs @ self.split / np.where(self.arrival_rates > 0, self.arrival_rates, 1.0)

    @cached_property
    def routing(self) -> Sparse:
        """[J, J]; the rest of a row leaves."""
        return self.onward.times(self.split)

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.routing)

    @cached_property
    def flows(self) -> Floats:
        """[J]: the rate at which jobs are served, if none is lost."""
        return np.maximum(self.traffic.flows(self.arrival_rates), 0.0)

    @cached_property
    def interval_flows(self) -> Floats:
        """[I, J]: the flows if each interval's arrival rates lasted."""
        if len(rates := self.interval_rates) == 1:
            return self.flows[None]
        # Rounding must not bring work to a class that the arrivals cannot reach.
        open_to, owners = np.unique(rates > 0, axis=0, return_inverse=True)
        reach = np.array([reachable(start, self.routing) for start in open_to])
        return self.traffic.flows(rates.T).T.clip(0.0) * reach[owners.ravel()]

    @cached_property
    def service_times(self) -> Floats:
        """[J]: the mean, over the servers that can take the class."""
        staffed = np.minimum(self.mean_servers, self.mean_servers[~self.unlimited].max(initial=1))
        return staffed @ self.network.skills / (staffed @ self.services)

    @cached_property
    def remaining_work(self) -> Floats:
        """[J]: the mean service time that a job has before it, with that of this step."""
        return np.maximum(self.traffic.ahead(self.service_times), self.service_times)

    @cached_property
    def work_before(self) -> Floats:
        """[J]: the mean service time that a job has behind it."""
        done = self.traffic.flows((self.flows * self.service_times) @ self.routing)
        return done.clip(0.0) / np.where(self.flows > 0, self.flows, np.inf)

    @cached_property
    def reward_rate(self) -> float:
        """If no job is lost."""
        return float(self.flows @ self.rewards) if self.rewards.any() else 0.0

    @cached_property
    def family_starts(self) -> int:
        """The rows that the table would gain if every station kept its servers' last families."""
        network = self.network
        return sum(
            len({network.families[j] for j in own}) * len(own)
            for s in np.flatnonzero(~self.unlimited)
            if not self.station_families[s] and len(own := network.skills.row(s))
        )

    @property
    def suits_exhaustive(self) -> bool:
        return self.has_setups and self.family_starts <= MOST_FAMILY_STARTS

    def size_of(self, cost: float) -> float:
        """About the sum of the absolute values of its parts, for a cost whose parts are unknown."""
        return abs(cost + self.reward_rate) + self.reward_rate

    @cached_property
    def allowances(self) -> Floats:
        """[J]: the shortest target lead time that a job of the class may have."""
        with np.errstate(divide="ignore"):
            return 1 / greatest_upstream(1 / self.targets.lead_times, self.paths)

    def reach_from(self, start: Bools) -> Bools:
        """These classes, and all to which their jobs can go on."""
        return reachable(start, self.paths)

    @cached_property
    def reached(self) -> Bools:
        """[J]: the classes to which jobs can come."""
        return self.reach_from(self.entry_rates @ self.behind > 0)

    @cached_property
    def levels(self) -> Ints:
        """[J]: the most steps by which a job can come to each class. A loop counts as one."""
        from scipy.sparse.csgraph import connected_components  # `check` never asks

        count, loops = connected_components((paths := self.paths).csr(), connection="strong")
        steps = Sparse.of(loops[paths.columns], loops[paths.rows], 1.0, (count, count))
        steps = steps.where(steps.rows != steps.columns)
        before, levels = {k: steps.row(k).tolist() for k in range(count)}, [0] * count
        for k in TopologicalSorter(before).static_order():
            levels[k] = max((levels[j] + 1 for j in before[k]), default=0)
        return np.array(levels, np.int64)[loops]

    @property
    def uniformization_rate(self) -> float | None:
        """A bound on a Markov chain's total event rate, if there is one."""
        if not self.markov or self.unlimited.any():
            return None
        leaving, stations = self.abandonment_rates + self.transfers.sum(axis=1), self.services.rows
        arrivals = (self.entry_rates - self.release_rates).sum() - sum(
            rate * (size - 1) for _, size, rate in self.groups
        )
        rate = arrivals + leaving[leaving > 0] @ self.capacities[leaving > 0]
        rate += self.servers[stations] @ (self.activity_rates + self.setup_rates)
        rate += self.servers @ (self.failure_rates + _rates(self.repair_times))
        return float(rate) if np.isfinite(rate) else None


def _rates(times: Floats) -> Floats:
    return np.divide(1, times, out=np.zeros_like(times), where=times > 0)


@lru_cache(32)
def analysis_of(network: Network) -> Analysis:
    """Readers share the result, and must not change it."""
    return Analysis(replace(network, rewrites=()) if network.rewrites else network)
