"""The rates, distributions and costs of a system, as read from the rows of its table.

A guard counts as a side in which no job is lost. Of a class's batches, the least gives the
rate and the routes. A transition that moves jobs or servers in a way that none of these arrays can
hold is refused by name, so that no feature is ever left out of the load.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qnet.analysis.availability import availability_on_shift
from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError
from qnet.matrix import Sparse
from qnet.model.distributions import EXPONENTIAL
from qnet.model.features import table_of
from qnet.model.network import UNLIMITED, Maintenance, Network
from qnet.model.rows import Mode, Outcome, Transition, outcomes_of, usual_outcome
from qnet.model.table import ONE, PRESENT

_LEAST_UP = 1e-9
_Entries = list[tuple[int, int, float]]


class Primitives:
    def __init__(self, network: Network) -> None:
        self.network, self._table = network, (table := table_of(network))
        self.markov, self.only_starts = table.markov, table.only_starts
        self._read_places()
        self._read_servers()
        self._read_transitions()
        self._read_costs()
        self.targets, self.target_waits = table.targets, table.targets.waits
        self.least_batches = table.least_jobs  # [J]
        self.clock_keys = table.clock_keys
        self._read_limits()

    def _read_limits(self) -> None:
        table, network = self._table, self.network
        # [J]: the longest queue that buffers and resources allow.
        self.longest_queues = np.array([table.slots[n].most for n in table.waiting], np.float64)
        self.buffered: Bools = (
            np.isin(range(network.n_stations), list(table.rooms)) @ network.skills > 0
        )
        from_outside = (self.entry_rates - self.release_rates) @ self.behind > 0
        # [J]: the jobs at which some are lost.
        self.capacities = np.minimum(
            table.room, np.where(from_outside & self.buffered, self.longest_queues, np.inf)
        )

    def _read_places(self) -> None:
        table, places = self._table, self.network.n_places
        self.refusing: Bools = np.zeros(places, np.bool_)  # [places]: where a policy may refuse
        self.destinations: dict[int, list[int]] = {}  # by the place of each junction of the spec
        self._place_of: dict[int, int] = {}  # by the slot of each junction, and where jobs park
        self._place_of |= {n: own.place for n, own in table.parked.items() if own.place is not None}
        for slot, place, options in table.junctions:
            onward = [option.place for option in options if option.place is not None]
            self._place_of[slot] = onward[0] if place is None else place
            if place is not None:
                self.refusing[place] = len(onward) < len(options)
                if place >= self.network.n_classes:
                    self.destinations[place] = onward

    def _read_servers(self) -> None:
        table, network = self._table, self.network
        self.largest_batches = table.batch_sizes.copy()  # [J]
        for mode in table.modes:
            if mode.activity is not None:
                j = table.activities[mode.activity][1]
                self.largest_batches[j] = max(self.largest_batches[j], mode.jobs)
        # The classes of each family at each station, or none where no server ever sets up.
        self.station_families: list[dict[str, list[int]]] = [{} for _ in table.free]
        families = {mode.slot: mode.family for mode in table.modes}
        for a, slot in table.set_up_for.items():
            s, j = table.activities[a]
            self.station_families[s].setdefault(families[slot] or "", []).append(j)
        now = np.array([table.slots[slot].initial for slot in table.free], np.int64)
        on_shift = {0: now.copy()}
        for stage in table.schedule:
            on_shift[stage.interval] = now.copy()
            for slot, amount in stage.end.change.items():
                if slot in table.free:
                    now[slot - table.free.start] += amount
        self.interval_servers: Ints = np.array(list(on_shift.values()))  # [I, S]
        self.servers: Ints = self.interval_servers.max(axis=0)  # [S]; the most at any time
        self.unlimited: Bools = self.servers >= UNLIMITED
        self.durations = network.period.durations if network.period else np.ones(1)  # [I]
        short = self.durations @ (self.servers - self.interval_servers) / self.durations.sum()
        self.mean_servers: Floats = self.servers - short

    def _read_transitions(self) -> None:
        table, network = self._table, self.network
        n, places, activities = network.n_classes, network.n_places, network.n_activities
        self.interval_entry_rates = np.zeros((len(self.durations), places))  # from outside
        self.entry_rates, self.entry_distributions = np.zeros(places), [EXPONENTIAL] * places
        self.delays, self.release_rates = np.zeros(n), np.zeros(places)
        self.release_rates[list(table.at_hand)] = list(table.at_hand.values())  # estimates
        self.entry_rates += self.release_rates
        self.interval_entry_rates += self.release_rates
        self.rewards = np.zeros(n)  # the mean for a service
        self.activity_rates, self.service_distributions = np.zeros(activities), [EXPONENTIAL] * n
        self.groups: _Entries = []  # a place, a size above 1, and the rate of such arrivals
        self.setup_times, self.setup_rates = np.zeros((2, activities))  # the longest, the fastest
        self.setup_distributions = [EXPONENTIAL] * n
        # Of a waiting job: the rate at which it gives up, and what its leaving the queue costs.
        self.abandonment_rates, self.patience_distributions = np.zeros(n), [EXPONENTIAL] * n
        self.impatience_costs = np.zeros(n)  # per unit of time
        self.repair_distributions = [EXPONENTIAL] * network.n_stations
        self._modes = {mode.slot: mode for mode in table.modes}
        self._riding = set(table.riding)
        self._started = {
            slot for move in table.moves for each in outcomes_of(move) for slot in each.change
        }
        self._onward: dict[int, list[tuple[int, int, float, float]]] = defaultdict(list)
        self._transfers: _Entries = []
        self._stops: dict[tuple[int, str], dict[int, float]] = defaultdict(dict)
        self._stop_times: dict[tuple[int, str], float] = {}
        for transition in table.transitions:
            self._read(transition)
        self._combine()

    def _read(self, transition: Transition) -> None:
        table, (driver, rate, outcomes, distribution, _) = self._table, transition
        mode, first = self._modes.get(driver), usual_outcome(outcomes[0][1])
        if mode and mode.kind == "busy" and (table.leaves(first) is not None or table.parks(first)):
            self._read_service(transition, mode)
            return
        if driver in table.parked:
            self.delays[table.slots[driver].job_class] = 1 / rate
        # A rider is served as the jobs that lead are, and the table declares its maintenance.
        if (
            driver in table.parked
            or driver in self._riding
            or (mode and mode.kind == "maintenance")
        ):
            return
        for chance, row in outcomes:
            outcome = usual_outcome(row)
            entered = (self._modes.get(n) for n, by in outcome.change.items() if by > 0)
            away = next((each for each in entered if each and each.is_away), None)
            if driver == ONE and table.leaves(outcome) is None and not away:
                self._read_arrival(transition, chance, outcome)
            elif driver in table.waiting and table.leaves(outcome) is not None:
                self._read_impatience(transition, chance, outcome)
            elif away and away.slot not in self._started and (driver in table.free or mode):
                stops = self._stops[away.station, away.kind]
                stops[driver] = stops.get(driver, 0.0) + rate * chance
            elif mode and mode.is_away and mode.slot in self._started:
                a = mode.activity or 0
                self.setup_times[a] = max(self.setup_times[a], 1 / rate)
                self.setup_rates[a] = max(self.setup_rates[a], rate)
                self.setup_distributions[table.activities[a][1]] = distribution or EXPONENTIAL
            elif mode and mode.is_away:
                self._stop_times[mode.station, mode.kind] = 1 / rate
                self.repair_distributions[mode.station] = distribution or EXPONENTIAL
            elif any(slot < table.waiting.start for slot in table.effect(outcome)):
                raise self._unknown(f'"{table.slots[driver].name}" moves jobs or servers')

    def _read_arrival(self, transition: Transition, chance: float, outcome: Outcome) -> None:
        _, rate, _, distribution, profile = transition
        for place, jobs in self._sent(outcome):
            self.entry_rates[place] += rate * chance * jobs
            self.interval_entry_rates[:, place] += np.multiply(profile or rate, chance * jobs)
            self.groups += [(place, int(jobs), rate * chance)] * (jobs > 1)
            self.entry_distributions[place] = distribution or EXPONENTIAL

    def _read_impatience(self, transition: Transition, chance: float, outcome: Outcome) -> None:
        j, rate = self._table.waiting.index(transition.driver), transition.rate * chance
        sent = [(j, place, rate) for place, _ in self._sent(outcome)]
        self._transfers += sent
        self.abandonment_rates[j] += 0.0 if sent else rate
        self.impatience_costs[j] += rate * sum(counter.cost for counter in outcome.counts)
        self.patience_distributions[j] = transition.distribution or self.patience_distributions[j]

    def _read_service(self, transition: Transition, mode: Mode) -> None:
        assert (a := mode.activity) is not None
        s, j = self._table.activities[a]
        if mode == self._table.modes_of("busy", s, a)[0]:
            self.service_distributions[j] = transition.distribution or self.service_distributions[j]
            self.activity_rates[a] += transition.rate
            self.rewards[j] = -sum(
                chance * counter.cost / mode.jobs
                for chance, row in transition.outcomes
                for counter in usual_outcome(row).counts
                if counter.name == "reward"
            )
            self._onward[a] += [
                (j, place, chance * jobs / mode.jobs, transition.rate)
                for chance, row in transition.outcomes
                for place, jobs in self._sent(usual_outcome(row))
            ]

    def _sent(self, outcome: Outcome) -> Iterator[tuple[int, float]]:
        """Each place that the outcome brings jobs to, with their number."""
        if outcome.joins is not None:
            yield outcome.joins, 1
        for slot, amount in outcome.change.items():
            if amount > 0 and slot in self._place_of:
                yield self._place_of[slot], amount

    def _combine(self) -> None:
        network, shape = self.network, (self.network.n_classes, self.network.n_places)
        for a in np.flatnonzero(self.activity_rates == 0).tolist():
            raise self._unknown(f'no mode of "{self._table.activity_name(a)}" ends its service')
        self.services = network.skills.with_values(self.activity_rates)  # [S, J]
        self.onward = Sparse.of_entries(  # [J, places]: where a job goes after its service
            (
                (j, place, share * (rate / self.activity_rates[a]))
                for a in self.services.argmax(axis=0).tolist()
                for j, place, share, rate in self._onward[a]
            ),
            shape,
        )
        self.transfers = Sparse.of_entries(self._transfers, shape)  # the rates for a waiting job
        self.failure_rates, lost = np.zeros((2, network.n_stations))  # of a server that is up
        for (s, kind), rates in self._stops.items():
            if (s, kind) not in self._stop_times:
                raise self._unknown(f'no server comes back from being "{kind}"')
            self.failure_rates[s] += (rate := max(rates.values()))
            lost[s] += rate * self._stop_times[s, kind]
        self.repair_times = lost / np.where(lost > 0, self.failure_rates, 1.0)  # [S], the means

    def _read_costs(self) -> None:
        table, network = self._table, self.network
        prices = np.array([slot.cost for slot in table.slots], np.float64)
        self.holding_costs = prices[table.jobs] + prices[PRESENT] + table.squared_costs  # [J]
        self.waiting_costs = prices[table.waiting]
        self.refusal_costs = np.zeros(network.n_places)  # of a job that is turned away
        self.setup_costs = np.zeros(network.n_classes)
        tables = {"rejection": self.refusal_costs, "refusal": self.refusal_costs}
        tables["setup"] = self.setup_costs
        for row in table.rows():
            for name, j, cost, place in row.counts if isinstance(row, Outcome) else ():
                if name in tables:
                    tables[name][max(j, place)] = cost

    def _unknown(self, cause: str) -> InputError:
        names = ", ".join(self.network.feature_names)
        return InputError(
            f"the load cannot be worked out with {names}: {cause}, in a way that is no arrival, "
            "service, end of a wait or stop of a server; declare the modes that it adds, or list "
            "it among the network's rewrites if it changes no mean"
        )

    @cached_property
    def availability(self) -> Floats:
        """[S]: the share of its time on shift in which a server is up."""
        shares = 1 / (1 + self.failure_rates * self.repair_times)
        for s in np.flatnonzero((self.failure_rates > 0) & self.has_shifts):
            shifts = tuple(self.interval_servers[:, s].tolist()), tuple(self.durations.tolist())
            shares[s] = availability_on_shift(*shifts, self.failure_rates[s], self.repair_times[s])
        return shares

    @cached_property
    def effective_rates(self) -> Floats:
        """[A]: the most jobs that a server can do in the long run, with batches and downtime."""
        classes, stations = self.network.activity_class, self.network.activity_station
        rates = self.activity_rates * self.largest_batches[classes] * self.availability[stations]
        for_each_job, by_calendar = self._upkeep[:, stations]
        return rates / (1 + rates * for_each_job) * np.maximum(1 - by_calendar, _LEAST_UP)

    @cached_property
    def _upkeep(self) -> Floats:
        """[2, S]: the maintenance for each job, and as a share of the time on shift."""
        upkeep = np.zeros((2, self.network.n_stations))
        for s, plans in self.maintenance.items():
            for plan in plans:
                on_shift = self.mean_servers[s] / self.servers[s]  # as a stop runs on off shift
                upkeep[:, s] += (
                    (0, plan.takes / plan.every)
                    if plan.every
                    else (on_shift * plan.takes / plan.after_jobs, 0)
                )
        return upkeep

    @cached_property
    def maintenance(self) -> dict[int, list[Maintenance]]:
        """By station."""
        plans: dict[int, list[Maintenance]] = {}
        for slot, plan in self._table.stops_due.items():
            plans.setdefault(self._table.slots[slot].station, []).append(plan)
        return plans

    @cached_property
    def batch_pools(self) -> Ints:
        """[J]: a number that is the same for classes which share their batches."""
        pools = (self._table.pools.get(j, n) for j, n in enumerate(self._table.waiting))
        return np.unique(list(pools), return_inverse=True)[1]

    @cached_property
    def effective(self) -> Sparse:
        """The same, as [S, J]."""
        return self.services.with_values(self.effective_rates)

    @cached_property
    def total_rates(self) -> Floats:
        """[J]: the most jobs that all its servers together can do."""
        return self.mean_servers @ self.effective

    @property
    def has_shifts(self) -> Bools:
        """[S]"""
        return self.mean_servers < self.servers

    @property
    def has_setups(self) -> bool:
        return any(self.station_families)

    @property
    def has_targets(self) -> bool:
        return self.targets.any

    @property
    def has_target_waits(self) -> bool:
        return bool(np.isfinite(self.targets.waits).any())

    @property
    def has_due_dates(self) -> bool:
        return bool(np.isfinite(self.targets.lead_times).any())

    @property
    def has_routes_to_order(self) -> bool:
        """Whether jobs have several steps, and a rule that interrupts none loses nothing by it."""
        return len(self.onward) > 0 and (self.has_due_dates or not self._table.preemptive)

    @property
    def may_rest(self) -> bool:
        return self._table.idling

    @property
    def has_machines(self) -> bool:
        """Whether servers do more than serve one job, or policies more than schedule."""
        return not self.only_starts or bool(self.failure_rates.any())

    @cached_property
    def self_limiting(self) -> Bools:
        """[J]: the classes that lose jobs, so that the queue stays finite if nobody serves it."""
        return np.isfinite(self.capacities) | (self.abandonment_rates > 0)

    @cached_property
    def bounded(self) -> Bools:
        """[J]: likewise, whether it loses jobs or keeps them waiting elsewhere."""
        return self.self_limiting | np.isfinite(self.longest_queues)

    @property
    def holds_back(self) -> bool:
        """Whether a server may be kept from its work, by blocking or for want of a unit."""
        return bool(
            self._table.resources or any(own.awaited for own in self._table.parked.values())
        )

    @property
    def may_lose_jobs(self) -> bool:
        return bool(self.self_limiting.any() or self.refusing.any())

    @property
    def may_reject(self) -> Bools:
        """[J]"""
        return self.refusing[: self.network.n_classes]

    @property
    def rejection_costs(self) -> Floats:
        """[J]"""
        return self.refusal_costs[: self.network.n_classes]

    @cached_property
    def delay_costs(self) -> Floats:
        """[J]: the holding cost and the waiting cost, both of which a waiting job runs up."""
        return self.holding_costs + self.waiting_costs

    @cached_property
    def queueing_costs(self) -> Floats:
        """[J]: what a waiting job costs per unit of time, with its risk of leaving the queue."""
        return self.delay_costs + self.impatience_costs

    @cached_property
    def never_waits(self) -> Bools:
        """[J]: the classes that an unlimited station serves."""
        return self.unlimited @ self.network.skills > 0

    @cached_property
    def behind(self) -> Sparse:
        """[places, J], with a 1 for each class that a job which comes to the place can join."""
        network = self.network
        entries = ((p, j, 1) for p in range(network.n_places) for j in network.classes_behind(p))
        return Sparse.of_entries(entries, (network.n_places, network.n_classes))

    @cached_property
    def links(self) -> Sparse:
        """[J, J], with a 1 where a served job can join that class next, under any split."""
        return self.onward.times(self.behind).with_values(1.0)

    @cached_property
    def paths(self) -> Sparse:
        """Likewise, whether the job was served or left its queue."""
        return (self.links + self.transfers.times(self.behind)).with_values(1.0)
