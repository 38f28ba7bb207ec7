"""`qnet staff` against Erlang C on random queues, and on days of 48 half-hours.

    python tests/benchmarks/staffing.py queues [--first 0] [--count 20]
    python tests/benchmarks/staffing.py days [NAME ...] [--seed 0] [--removals] [--workers N]

It fails if an answer differs from Erlang C's without a warning, or if a day's level plus its
half-width reaches the target in fewer than 46 half-hours of the fresh measurement.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import qnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from staffing_cases import daily_loads, erlang_a_level, erlang_c_level, fewest, queue, random_queue

LEVEL, TARGET, PEAK = 0.8, 1 / 3, 100  # 80% in 20 seconds, and the busiest half-hour's load


def day(talk, **keys):
    call = {"station": "agents", "arrival_rate": daily_loads(PEAK) / talk, "target_wait": TARGET}
    return {
        "time_unit": "minute",
        "period": "24 h",
        "preemptive": False,
        "stations": {"agents": None},
        "classes": {"call": call | {"mean_service_time": talk, **keys}},
    }


def skills(**more):
    """The agents take both types of call, and a second pool helps with one in office hours."""
    loads, shared = daily_loads(PEAK), {"target_wait": TARGET, "abandonment_rate": 1 / 4}
    sales = {"arrival_rate": 0.7 * loads / 4, "mean_service_time": {"agents": 4}}
    support = {"arrival_rate": 0.5 * loads / 6, "mean_service_time": {"agents": 8, "experts": 6}}
    return day(4) | {
        "stations": {"agents": None, "experts": {"servers": [5, 30, 10]}},
        "classes": {"sales": sales | shared, "support": support | shared},
        **more,
    }


DAYS = {
    "plain": day(4),
    "abandonment": day(4, abandonment_rate=1 / 3),
    "lognormal": day(4, service_distribution={"type": "lognormal", "cv": 1.5}),
    "long-calls": day(30),
    "multi-skill": skills(),
    "transfers": skills(routing={"sales": {"support": 0.1}}),
}


def check_queues(arguments):
    failures = 0
    print("load     target  level  Erlang C  staff  borderline  exact levels     seconds")
    for seed in range(arguments.first, arguments.first + arguments.count):
        load, target, level = random_queue(seed)
        exact = partial(erlang_c_level, load=load, target=target)
        right = fewest(exact, level)
        result = qnet.staff(
            queue(load, target), service_level=level, seed=seed, workers=arguments.workers
        )
        found, doubt = result.servers["desk"], result.classes["call"].service_level.half_width
        close = min(abs(exact(right - k) - level) for k in (0, 1)) <= doubt
        warned = result.borderline and "borderline" in result.warning_codes
        failed = found != right and not (close and warned)
        failures += failed
        print(
            f"{load:<8.2f} {target:<7.3f} {level:<6} {right:<9} {found:<6} {warned!s:<11} "
            f"{exact(right - 1):.4f}, {exact(right):.4f}   {result.seconds:.1f}"
            + "  WRONG"
            * failed,
            flush=True,
        )
    return failures


def lowest_levels(result):
    """[intervals, 2]: the value and the half-width of the class whose sum of the two is least."""
    cells = [[job.service_level for job in part.classes.values()] for part in result.intervals]
    return np.array([min(((c.value, c.half_width) for c in row), key=sum) for row in cells])


def erlang_hours(spec):
    """Of each half-hour staffed as if it lasted for ever: by Erlang C, and by Erlang A."""
    if len(spec["classes"]) > 1:
        return ""
    call = spec["classes"]["call"]
    talk, formulas = call["mean_service_time"], {"C": erlang_c_level}
    if "abandonment_rate" in call:
        formulas["A"] = partial(erlang_a_level, impatience=call["abandonment_rate"] * talk)
    lines = []
    for name, formula in formulas.items():
        loads = call["arrival_rate"] * talk
        servers = [fewest(partial(formula, load=x, target=TARGET / talk), LEVEL) for x in loads]
        levels = lowest_levels(measured(spec, servers, 2e7))
        lines.append(
            f"\n  Erlang {name}: {sum(servers) / 2} hours; {(levels.sum(axis=1) >= LEVEL).sum()} "
            f"reach it; levels {levels[:, 0].min():.1%} to {levels[:, 0].max():.1%}"
        )
    return "".join(lines)


def measured(spec, servers, events, workers=1):
    stations = spec["stations"] | {"agents": {"servers": servers}}
    return qnet.baseline(
        "fcfs", spec | {"stations": stations}, events=events, seed=12345, workers=workers
    )


def removable(spec, servers, events, workers, apart=6):
    """The half-hours that can lose an agent. Those that are three hours apart are tried at once."""
    before = lowest_levels(measured(spec, servers, events, workers))[:, 0]
    print(f"  in {events:.0e} more events: levels {before.min():.1%} to {before.max():.1%}")
    found = []
    for first in range(apart):
        fewer = np.array(servers) - (np.arange(48) % apart == first)
        after = lowest_levels(measured(spec, fewer, events, workers))[:, 0]
        for block in range(first, 48, apart):
            if after[np.arange(block - 1, block + apart - 1) % 48].min() >= LEVEL:
                found.append(block)
    return sorted(found)


def check_days(arguments):
    failures = 0
    for name in arguments.names or DAYS:
        spec, began = DAYS[name], time.process_time()
        result = qnet.staff(
            spec, "agents", service_level=LEVEL, seed=arguments.seed, workers=arguments.workers
        )
        levels, servers = lowest_levels(result), result.servers["agents"]
        reach = (levels.sum(axis=1) >= LEVEL).sum()
        failures += reach < 46 or levels[:, 1].max() > 0.02
        print(
            f"{name}: {result.server_hours} hours, in {result.seconds:.0f} s "
            f"({time.process_time() - began:.0f} s of CPU here); {reach} reach it; levels "
            f"{levels[:, 0].min():.1%} to {levels[:, 0].max():.1%}, "
            f"mean {levels[:, 0].mean():.1%}, widest ± {levels[:, 1].max():.1%}",
            f"{servers}{erlang_hours(spec)}",
            *result.warnings,
            sep="\n  ",
            flush=True,
        )
        if arguments.removals:
            blocks = removable(spec, servers, 2 * result.events, arguments.workers)
            print(f"  could lose an agent: {len(blocks)} half-hours {blocks}", flush=True)
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["queues", "days"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--removals", action="store_true")
    for option, default in ("first", 0), ("count", 20), ("seed", 0), ("workers", None):
        parser.add_argument(f"--{option}", type=int, default=default)
    given = parser.parse_args()
    qnet.baseline("fcfs", queue(0.5, 1), events=1000, workers=1)  # so that compiling is not timed
    sys.exit(bool({"queues": check_queues, "days": check_days}[given.part](given)))
