"""Queues whose costs are known under any change, worked out apart from qnet."""

from staffing_cases import erlang_c_level


def mean_queue(servers, load):
    return (1 - erlang_c_level(servers, load, 0)) * load / (servers - load)


def mean_jobs(servers, load):
    return load + mean_queue(servers, load)


def pool(rate=2.1, time=1, servers=3, **keys):
    job = {"station": "desk", "arrival_rate": rate, "mean_service_time": time, **keys}
    return {"stations": {"desk": {"servers": servers}}, "classes": {"call": job}}


JACKSON = {
    "stations": {"front": {"servers": 2}, "back": None},
    "classes": {
        "a": {"station": "front", "arrival_rate": 1, "service_rate": 1},
        "b": {"station": "back", "service_rate": 1, "holding_cost": 2},
    },
    "routing": {"a": {"b": 0.5}, "b": {"a": 0.4}},
}


def jackson_figures(front=2, back=1, demand=1.0):
    """Its cost, and the mean wait of class a."""
    flow = demand / (1 - 0.5 * 0.4)
    return mean_jobs(front, flow) + 2 * mean_jobs(back, flow / 2), mean_queue(front, flow) / flow


def pool_figures(servers=3, demand=1.0):
    return mean_jobs(servers, 2.1 * demand), mean_queue(servers, 2.1 * demand) / (2.1 * demand)


# By the name of each of the usual scenarios.
TRUTHS = {
    "pool": {
        "base": pool_figures(),
        "desk +1": pool_figures(4),
        "demand +10%": pool_figures(3, 1.1),
    },
    "jackson": {
        "base": jackson_figures(),
        "front +1": jackson_figures(front=3),
        "back +1": jackson_figures(back=2),
        "demand +10%": jackson_figures(demand=1.1),
    },
}
SYSTEMS = {"pool": pool(), "jackson": JACKSON}


def errors_in(name, result):
    """For each scenario: the errors of its two differences, each over its half-width."""
    truths = TRUTHS[name]
    for row in result.scenarios[1:]:
        cost, wait = (a - b for a, b in zip(truths[row.name], truths["base"], strict=True))
        seen = next(iter(row.differences.classes.values())).mean_wait
        yield (
            (row.difference - cost) / row.difference_half_width,
            (seen.value - wait) / seen.half_width,
        )
