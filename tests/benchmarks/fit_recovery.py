"""Fits to the logs of ten random systems, beside the truth. Ciw writes the first log.

    python -m pip install ciw
    python tests/benchmarks/fit_recovery.py [FIRST_SEED] [--tick min]

Exits 1 if a fit misses a pool or a route, if its errors are beyond chance, or if its wait is 15%
off.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ledger import markdown

import qnet

sys.path.append(str(Path(__file__).parents[1]))
from event_logs import dated, listed, random_system, simulated_log

ROWS = 100_000


def load_of(system):
    return qnet.check(system).load


def for_ciw(seed):
    """A class of Ciw's has one node, so pools are shared by classes and classes have one pool.

    No job goes straight back to its node: Ciw would give its server away before it is in the queue.
    """
    system = random_system(4 * seed + 2, load_of)
    for own in system["classes"].values():
        own["mean_service_time"] = dict([next(iter(own["mean_service_time"].items()))])
    pool = {name: [*own["mean_service_time"]][0] for name, own in system["classes"].items()}
    for name, routes in system["routing"].items():
        system["routing"][name] = {k: p for k, p in routes.items() if pool[k] != pool[name]}
    names = list(pool)
    system["routing"][names[-1]][next(k for k in names if pool[k] != pool[names[-1]])] = 0.15
    factor = 0.8 / load_of(system)
    for own in system["classes"].values():
        if "arrival_rate" in own:
            own["arrival_rate"] *= factor
    return system


def ciw_log(system, seed):
    import ciw

    pools, classes = list(system["stations"]), system["classes"]
    node = {name: pools.index(*own["mean_service_time"]) for name, own in classes.items()}

    def time(mean, shape=None):
        if shape is None or shape == "deterministic":
            return ciw.dists.Deterministic(mean) if shape else ciw.dists.Exponential(1 / mean)
        if shape["type"] == "gamma":
            return ciw.dists.Gamma(shape["cv"] ** -2, mean * shape["cv"] ** 2)
        variance = np.log1p(shape["cv"] ** 2)
        return ciw.dists.Lognormal(np.log(mean) - variance / 2, variance**0.5)

    def at_its_node(key):
        return {
            name: [
                time(1 / own[key]) if key in own and i == node[name] else None
                for i in range(len(pools))
            ]
            for name, own in classes.items()
        }

    class Router(ciw.routing.NetworkRouting):
        def __init__(self):
            pass

        def initialise(self, simulation):
            self.simulation = simulation

        def next_node(self, job, node_id):
            routes = system["routing"][job.customer_class]
            onward = ciw.random_choice(
                [*routes, None], [*routes.values(), 1 - sum(routes.values())]
            )
            job.customer_class = onward or job.customer_class
            return self.simulation.nodes[node[onward] + 1 if onward else -1]

        def next_node_for_jockeying(self, job, node_id):
            return self.simulation.nodes[-1]

    network = ciw.create_network(
        arrival_distributions=at_its_node("arrival_rate"),
        reneging_time_distributions=at_its_node("abandonment_rate"),
        service_distributions={
            name: [time(*own["mean_service_time"].values(), own.get("service_distribution"))]
            * len(pools)
            for name, own in classes.items()
        },
        routing={name: Router() for name in classes},
        number_of_servers=[station["servers"] for station in system["stations"].values()],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(ROWS)
    records = pd.DataFrame(simulation.get_all_records()).nsmallest(ROWS, "exit_date")
    served = records.record_type == "service"
    servers = records.node.map(lambda n: pools[n - 1]) + "-" + records.server_id.astype(str)
    return pd.DataFrame(
        {
            "case": records.id_number,
            "activity": records.original_customer_class,
            "resource": servers.where(served),
            "arrival": records.arrival_date,
            "start": records.service_start_date.where(served),
            "end": records.exit_date,
        }
    )


def as_used(system, log):
    """Without the skills that no job ever called on, which no log can show."""
    used = set(zip(log.activity, log.resource.str.partition("-")[0], strict=True))
    classes = {
        name: own
        | {
            "mean_service_time": {
                pool: mean
                for pool, mean in own["mean_service_time"].items()
                if (name, pool) in used
            }
        }
        for name, own in system["classes"].items()
    }
    return system | {"classes": classes}


def same_structure(system, fit):
    """The pools with their skills, and the routes."""
    pools = {name: set(own["mean_service_time"]) for name, own in system["classes"].items()}
    routes = {name: set(onward) for name, onward in system["routing"].items()}
    entries = {name for name, own in system["classes"].items() if "arrival_rate" in own}
    names = {
        name: {member.split("-")[0] for member in own.members} for name, own in fit.stations.items()
    }
    if sorted(map(sorted, names.values())) != [[pool] for pool in sorted(system["stations"])]:
        return False
    found = {name: {min(names[s]) for s in own.service} for name, own in fit.classes.items()}
    return (
        found == pools
        and {name: set(own.routing) for name, own in fit.classes.items()} == routes
        and {name for name, own in fit.classes.items() if own.arrival_rate} == entries
    )


def station_of(fit, pool):
    return next(name for name, own in fit.stations.items() if own.members[0].startswith(pool))


def same_servers(system, fit):
    def by_slot(servers):
        return np.repeat(listed(servers), 336 // len(listed(servers))).tolist()

    pairs = (
        (own["servers"], fit.stations[station_of(fit, pool)].servers)
        for pool, own in system["stations"].items()
    )
    return all(by_slot(true) == by_slot(found) for true, found in pairs)


def errors(system, fit):
    """Of each mean, rate and routing probability, in standard errors."""

    def error(estimate, truth):
        # A fixed time has no error but that of the log's last digit.
        return (estimate.value - truth) / max(estimate.half_width / 1.96, 1e-5 * truth)

    for name, true in system["classes"].items():
        own = fit.classes[name]
        for pool, mean in true["mean_service_time"].items():
            yield error(own.service[station_of(fit, pool)].mean_time, mean)
        if "arrival_rate" in true:
            yield error(own.arrival_rate, np.mean(true["arrival_rate"]))
        if "abandonment_rate" in true:
            yield error(own.mean_patience, 1 / true["abandonment_rate"])
        served = sum(each.rows for each in own.service.values())
        for onward, share in system["routing"][name].items():
            yield (own.routing[onward] - share) / np.sqrt(share * (1 - share) / served)


def mean_wait(spec):
    result = qnet.baseline("fcfs", spec, events=10**7, per_job=True, workers=1, seed=1)
    classes = result.classes.values()
    visits = [own.throughput.value / (1 - own.abandoned_share.value) for own in classes]
    return np.average([own.mean_wait.value for own in classes], weights=visits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=2000)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--tick", default="ms", help="to which times are rounded down")
    parser.add_argument("--without", nargs="*", default=[], help="columns to leave out")
    parser.add_argument("--no-ciw", action="store_true")
    options, rows, scores, failed = parser.parse_args(), [], [], False
    for seed in range(options.first, options.first + options.count):
        by_ciw = seed == options.first and not options.no_ciw
        system = for_ciw(seed) if by_ciw else random_system(seed, load_of)
        log = ciw_log(system, seed) if by_ciw else simulated_log(system, ROWS, seed)
        fit = qnet.fit(dated(log, options.tick).drop(columns=options.without), workers=1)
        shown = as_used(system, log)
        found = same_structure(shown, fit)
        own = list(errors(shown, fit)) if found else [np.inf]
        gap = mean_wait(fit.spec) / mean_wait(system) - 1
        scores, failed = scores + own, failed or not found or abs(gap) > 0.15
        kinds = ["Ciw"] * by_ciw + ["shifts"] * ("period" in system)
        kinds += ["an unused skill"] * (shown != system)
        kinds += ["patience"] * any("abandonment_rate" in c for c in system["classes"].values())
        rows.append(
            [seed, len(system["classes"]), ", ".join(kinds), f"{load_of(system):.2f}", found]
        )
        rows[-1] += [
            found and same_servers(system, fit),
            f"{np.abs(own).max():.1f}",
            f"{gap:+.1%}",
            fit.verdict,
        ]
    headings = ["seed", "classes", "with", "load", "pools and routes", "servers", "worst error"]
    print(markdown([*headings, "mean wait", "the check"], rows))
    within, worst = np.mean(np.abs(scores) <= 3), np.abs(scores).max()
    print(f"{within:.1%} of {len(scores)} are within 3 standard errors; the worst is {worst:.1f}")
    return failed or within < 0.98 or worst > 5


if __name__ == "__main__":
    sys.exit(int(main()))
