"""Several classes share a batch. A move starts one job, and others of its family then ride with it.

The move opens the batch's further seats, and triggers fill them with the jobs that came first. A
rider ends its service with the job that it joined, and goes on by its own class's routes.
"""

from qnet.model.features.routing import routes_from
from qnet.model.guards import by_count, first_of
from qnet.model.network import Network
from qnet.model.rows import Counter, Outcome, Slot, Trigger, edited
from qnet.model.table import ONE, Table


def batch_families(table: Table, network: Network) -> None:
    for classes in network.batch_families:
        name = network.class_names[classes[0]]
        pool = table.add_sum(
            f"waiting for a batch with {name}", [table.waiting[j] for j in classes]
        )
        table.pools |= dict.fromkeys(classes, pool)
        table.least_jobs[list(classes)] = network.least_batches[classes[0]]
        table.batch_sizes[list(classes)] = network.batch_sizes[classes[0]]
        for s in network.skills.T.row(classes[0]).tolist():
            _add_seats(table, network, network.activities_of(s, classes).tolist(), pool)
    table.clock_keys += ["batch_family"] * bool(network.batch_families)


def _add_seats(table: Table, network: Network, activities: list[int], pool: int) -> None:
    s, j = table.activities[activities[0]]
    further, boarding = int(table.batch_sizes[j]) - 1, []
    seats = table.add_slot(Slot(f"seats {table.activity_name(activities[0])}", s, implied=True))
    for a in activities:
        table.moves[a] = edited(
            table.moves[a], lambda o: Outcome({**o.change, seats: further}, counts=o.counts)
        )
        queue = table.waiting[table.activities[a][1]]
        boarding.append((queue, Outcome({queue: -1, _add_riders(table, network, a): 1, seats: -1})))
    closed = by_count(seats, [Outcome({seats: -n}) for n in range(1, further + 1)], first=1)
    candidates = tuple(outcome for _, outcome in boarding)
    table.triggers += (
        Trigger(seats, 1, pool, first_of(boarding), candidates),
        Trigger(seats, 1, ONE, closed),
    )


def _add_riders(table: Table, network: Network, a: int) -> int:
    (s, j), name = table.activities[a], table.activity_name(a)
    riding, cost = (
        table.add_slot(Slot(f"riding {name}", s, job_class=j)),
        table.slots[table.waiting[j]].cost,
    )
    table.add_slot(Slot(f"riding, held {name}", s, job_class=j, cost=cost, waits=True))
    table.riding.append(riding)
    ends = [
        (p, Outcome({riding: -1}, to, (Counter("completion", j),)))
        for to, p in routes_from(network, j)
    ]
    table.add(riding, network.services.values[a], ends, network.service_distributions[j])
    return riding
