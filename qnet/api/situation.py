"""From what a dispatcher says of the system to the slots of the table."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qnet.api.counts import count_of, entries
from qnet.api.holding import Finished, add_to, check_stocks, with_units
from qnet.arrays import Floats, Ints
from qnet.errors import InputError, suggest
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import Mode
from qnet.model.table import ONE
from qnet.policies.ages import Guesses
from qnet.spec.clock_times import clock_labels, time_in_period
from qnet.spec.scalars import parse_name
from qnet.spec.units import parse_time

Counts = Mapping[str, int]
ByStation = Mapping[str, Counts]
Time = float | str


@dataclass(frozen=True)
class Situation:
    state: Counts
    busy: ByStation | None = None
    time: Time | None = None
    set_up: ByStation | None = None
    down: Counts | None = None
    in_service: Counts | None = None
    arriving: str | None = None
    waited: Mapping[str, Time] | None = None
    slack: Mapping[str, Time] | None = None
    blocked: Counts | None = None
    delayed: Counts | None = None
    with_unit: Counts | None = None
    interrupts: bool = False  # whether the policy may take a server off its job

    def guesses(self, network: Network, usual: Guesses, waiting: Floats) -> Guesses:
        """So that each first job has the times given. Those behind it came at even gaps."""
        gaps, before, allowances = (each.copy() for each in usual[:3])
        for j, time in _times(network, self.waited, "waited"):
            gaps[j] = time / max(waiting[j], 1.0)
        for j, time in _times(network, self.slack, "slack"):
            spent = max(waiting[j], 1.0) * gaps[j]
            if allowances[j] < math.inf:
                before[j] = allowances[j] - time - spent
            allowances[j] = before[j] + spent + time
        return Guesses(gaps, before, allowances, usual.order)

    def slots(self, network: Network) -> Floats:
        """[1, slots], just before the decision."""
        table, jobs = table_of(network), _jobs(network, self.state)
        busy = _busy(network, self.busy or {}, jobs, self.interrupts)
        slots = table.states(jobs[None], None, _time(network, self.time))
        finished = Finished(network, self.blocked or {}, self.delayed or {}, jobs, busy)
        working = _working(network, finished.busy, finished.jobs, self.in_service or {})
        riders = _riders(network, finished.busy, finished.jobs, self.in_service or {})
        working += finished.modes
        families, down = (
            _by_station(network, self.set_up, "set_up"),
            _by_station(network, self.down, "down"),
        )
        for s in {*(mode.station for mode, _ in working), *families, *down}:
            own = [(mode, n) for mode, n in working if mode.station == s]
            modes = _free(network, s, own, families.get(s, {})) + own
            for mode, n in _with_down(network, s, modes, down.get(s, 0)):
                change = table.with_sums(table.switch(table.modes_of("free", s)[0], mode))
                slots[0, list(change)] += n * np.array(list(change.values()))
        add_to(network, slots[0], finished.change)
        add_to(network, slots[0], riders)
        add_to(network, slots[0], with_units(network, self.with_unit or {}, slots[0]))
        check_stocks(network, slots[0])
        if self.arriving is not None:
            change = _arrival(network, self.arriving, slots[0])
            slots[0, list(change)] += list(change.values())
        return slots


def _times(network: Network, given: object, place: str) -> list[tuple[int, float]]:
    """A slack may be below 0."""
    found = []
    for name, value in entries(given or {}, place):
        text = str(value).strip()
        sign = -1 if place == "slack" and text.startswith("-") else 1
        time = parse_time(text[sign < 0 :], f'{place}: class "{name}"', network.time_unit)
        if time < 0:
            raise InputError(f'{place}: class "{name}" is {value}; a wait is at least 0')
        found.append((network.class_index(name, place), sign * time))
    return found


def _by_station(network: Network, given: object, place: str) -> dict[int, object]:
    return {
        network.station_index(name, place): value for name, value in entries(given or {}, place)
    }


def _working(
    network: Network, busy: Ints, jobs: Ints, in_service: Counts
) -> list[tuple[Mode, int]]:
    """Batches are as full as they can be, unless the jobs in service are given."""
    table, servers = table_of(network), np.bincount(network.activity_class, busy).astype(np.int64)
    fewest = servers * _least_led(network)
    further = np.minimum(jobs, servers * network.largest_batches).astype(np.int64) - fewest
    for name, count in entries(in_service, "in_service"):
        j, place = network.class_index(name, "in_service"), f'in_service: class "{name}"'
        if j in table.pools:
            continue
        if not 0 <= count_of(count, place) - fewest[j] <= further[j]:
            raise InputError(
                f"{place} is {count}, but its {servers[j]} busy servers have from {fewest[j]} to "
                f"{fewest[j] + further[j]} jobs; correct it, or busy"
            )
        further[j] = count_of(count, place) - fewest[j]
    modes = []
    for a in np.flatnonzero(busy).tolist():
        s, j = table.activities[a]
        sizes = table.modes_of("busy", s, a)
        own = int(min(further[j], busy[a] * (len(sizes) - 1)))
        further[j] -= own
        each, larger = divmod(own, int(busy[a]))
        modes += [(sizes[each], int(busy[a]) - larger), *[(sizes[each + bool(larger)], larger)]]
    return modes


def _least_led(network: Network) -> Ints:
    """[J]: the fewest of its jobs that a server has. In a shared batch, others may be the rest."""
    is_shared = np.isin(range(network.n_classes), list(table_of(network).pools))
    return np.where(is_shared, 1, network.least_batches).astype(np.int64)


def _riders(network: Network, busy: Ints, jobs: Ints, in_service: Counts) -> dict[int, float]:
    """The change that fills shared batches: with the jobs given, and then in the listed order."""
    table, change = table_of(network), dict[int, float]()
    given = {
        network.class_index(name, "in_service"): count_of(n, f'in_service: class "{name}"')
        for name, n in entries(in_service, "in_service")
    }
    leading, riding = (
        np.bincount(network.activity_class, busy),
        {table.slots[n].job_class: n for n in table.riding},
    )
    for classes in map(list, network.batch_families):
        seats = leading[classes].sum() * (network.batch_sizes[classes[0]] - 1)
        for j in sorted(classes, key=lambda j: j not in given):
            most = min(seats, jobs[j] - leading[j])
            if not 0 <= (count := given[j] - leading[j] if j in given else most) <= most:
                raise InputError(
                    f'in_service: class "{network.class_names[j]}" is {given[j]}, but the batches '
                    f"have from {leading[j]:.0f} to {leading[j] + most:.0f} of its jobs; "
                    "correct it, or busy"
                )
            change |= {table.waiting[j]: -count, riding[j]: count}
            seats -= count
    return change


def _free(
    network: Network, s: int, working: list[tuple[Mode, int]], given: object
) -> list[tuple[Mode, int]]:
    """Those that are not named are set up for the station's first class."""
    table, station, names = (
        table_of(network),
        network.station_names[s],
        list(network.station_families[s]),
    )
    counts = Counter[str]()
    for name, count in entries(given, f"set_up: {station}"):
        if not names:
            raise InputError(f'set_up: station "{station}" never sets up; drop it')
        if name not in names:
            raise InputError(f'set_up: "{station}" has no family "{name}"; {suggest(name, names)}')
        counts[name] = count_of(count, f"set_up: {station}:{name}")
    idle = int(network.servers[s]) - sum(n for _, n in working)
    if counts.total() > max(idle, 0):  # then the busy servers must have been counted too
        for mode, n in working:
            counts -= Counter({network.families[table.activities[mode.activity or 0][1]]: n})
    if counts.total() > max(idle, 0):
        raise InputError(
            f'set_up: station "{station}" has {idle} servers with no job, not {counts.total()}; '
            "give no more than that"
        )
    first, *others = table.modes_of("free", s)
    rest = [(mode, counts[name]) for mode, name in zip(others, names[1:], strict=True)]
    return [(first, idle - sum(n for _, n in rest)), *rest]


def _with_down(
    network: Network, s: int, modes: list[tuple[Mode, int]], given: object
) -> list[tuple[Mode, int]]:
    """The servers that have no job are the first to count as down."""
    station, down_from = network.station_names[s], table_of(network).down_from
    left, found = count_of(given, f"down: {station}"), []
    if left and not (network.failure_rates[s] or s in network.maintenance):
        raise InputError(f'down: station "{station}" has no mean_time_to_failure; drop it')
    if left > network.servers[s]:
        raise InputError(
            f'down: station "{station}" has {network.servers[s]} servers, not {left}; '
            "give no more than that"
        )
    for mode, n in modes:
        down = max(min(n, left), 0) * (mode.slot in down_from)
        left -= down
        found += [(mode, n - down), *([(down_from[mode.slot], down)] if down else [])]
    if left:
        raise InputError(
            f'down: too many servers of "{station}" have a job that cannot be stopped; give fewer'
        )
    return found


def _arrival(network: Network, name: object, slots: Floats) -> dict[int, float]:
    table, names = table_of(network), network.place_names
    if (name := parse_name(str(name), "arriving")) not in names:
        raise InputError(f'arriving: there is no class "{name}"; {suggest(name, names)}')
    place = names.index(name)
    for junction in table.junctions:
        if junction.place == place:
            return {junction.slot: 1.0}
    rooms = table.rooms.get(network.buffer_of.get(place, -1), [ONE])
    fits = slots[table.jobs[place]] < network.capacities[place] and slots[rooms].max() > 0
    return table.with_sums({table.waiting[place]: float(fits)})


def _jobs(network: Network, state: Mapping[str, int]) -> Ints:
    table, jobs = table_of(network), np.zeros(network.n_classes, np.int64)
    for name, count in entries(state, "state"):
        j = network.class_index(name, "state")
        jobs[j] = count_of(count, f'state: class "{name}"')
        if jobs[j] > (most := table.slots[table.jobs[j]].most):
            limit = "its capacity is" if most == network.capacities[j] else "it can hold only"
            raise InputError(
                f'state: class "{name}" has {count} jobs, but {limit} '
                f"{most:.0f}; give no more than that"
            )
    return jobs


def _time(network: Network, time: Time | None) -> float:
    if network.period is None:
        if time is not None:
            raise InputError("time: the spec has no period, so it does not matter; drop it")
        return 0.0
    if time is None:
        example = clock_labels(network, [network.period.length / 2])[0]
        raise InputError(
            "time: the spec has a period, so the answer depends on the time; "
            f'give it, such as "{example}"'
        )
    return time_in_period(time, "time", network)


def _busy(network: Network, busy: ByStation, jobs: Ints, interrupts: bool) -> Ints:
    """More may be busy than are on shift, since a server finishes its job."""
    servers = np.zeros(network.n_activities, np.int64)
    for station, classes in entries(busy, "busy"):
        s = network.station_index(station, "busy")
        for name, count in entries(classes, f"busy: {station}"):
            j, number = (
                network.class_index(name, "busy"),
                count_of(count, f"busy: {station}:{name}"),
            )
            if j in network.skills.row(s):
                servers[network.activities_of(s, j)] = number
            elif number:
                raise InputError(f'busy: station "{station}" does not serve "{name}"; correct it')
    at_stations, on_classes = (network.skills.with_values(servers).sum(axis) for axis in (1, 0))
    if interrupts and servers.any():
        raise InputError("busy: service here can be interrupted, so it does not matter; drop it")
    for s in np.flatnonzero((at_stations > network.servers) & ~network.unlimited).tolist():
        most = "at most " * bool(network.period)
        raise InputError(
            f'busy: station "{network.station_names[s]}" has {most}{network.servers[s]} servers, '
            f"not {at_stations[s]:.0f}; give no more than that"
        )
    for j in np.flatnonzero(on_classes * _least_led(network) > jobs).tolist():
        least = int(_least_led(network)[j])
        raise InputError(
            f'busy: "{network.class_names[j]}" has more busy servers ({on_classes[j]:.0f}) '
            f"than {f'batches of {least} in its ' * (least > 1)}jobs ({jobs[j]}); "
            "the state counts jobs in service too"
        )
    return servers
