"""Turn a folder of SMT2020's files into a spec, and list what that leaves out.

    python tests/benchmarks/smt2020.py FOLDER SPEC [--full-batches]

The testbed is that of Kopp, Hassoun, Kalir and Mönch (2020). Each order of lots is a product.
"""

import argparse
import csv
import math
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path

import yaml

MINUTES = {"sec": 1 / 60, "min": 1, "hr": 60, "day": 1440}
WEEK = 7 * MINUTES["day"]
HOT_COST = 20  # of a hot lot in the fab, against a regular one
LEFT_OUT = (
    "limits on the time between two steps",
    "the dedication of a lot to one lithography tool",
    "the least run of an implanter between two set-ups",
    "the spread of transport and maintenance times, which are fixed at their means",
    "the first due time of each maintenance; a group's tools are staggered evenly",
    "the ages and due dates of the initial lots",
    "super-hot lots as a kind; they are hot lots, at the joint rate",
    "the limit of one rework for a lot at each step",
)


def rows(folder, name):
    with (Path(folder) / name).open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def minutes(row, value, unit):
    return float(row[value] or 0) * MINUTES[row[unit] or "min"]


def fab(folder, full_batches=False):
    tools = {row["STNFAM"]: row for row in rows(folder, "tool.txt.1l")}
    orders, parts = rows(folder, "order.txt"), rows(folder, "part.txt")
    pieces, routes = (
        int(orders[0]["PIECES"]),
        {p["PART"]: rows(folder, p["ROUTEFILE"]) for p in parts},
    )
    stations = {name: {"servers": int(float(tool["STNQTY"]))} for name, tool in tools.items()}
    add_stops(folder, stations, tools, pieces)
    steps = Steps(folder, tools, routes, pieces, full_batches)
    for name, times in steps.changeovers.items():
        stations[name]["setup_times"] = times
    products, initial = (
        {},
        Counter((w["PART"], is_hot(w), w["CURSTEP"]) for w in rows(folder, "WIP.txt")),
    )
    for (part, hot), own in grouped(orders, lambda order: (order["PART"], is_hot(order))).items():
        name = part.replace("part_", "hot" if hot else "lot")
        start, due = (
            datetime.strptime(own[0][key], "%m/%d/%y %H:%M:%S") for key in ("START", "DUE")
        )
        route = steps.of(name, routes[part])
        for row, step in zip(routes[part], route, strict=True):
            step |= {"initial_jobs": n} if (n := initial[part, hot, row["STEP"]]) else {}
        products[name] = {
            "arrival_rate": sum(map(release_rate, own)),
            "arrival_distribution": "deterministic",
            "holding_cost": HOT_COST if hot else 1,
            "target_lead_time": round((due - start).total_seconds() / 60),
            "route": route,
        }
    used = {step["station"] for product in products.values() for step in product["route"]}
    return {
        "name": f"SMT2020 {Path(folder).name}",
        "time_unit": "minute",
        "preemptive": False,
        "stations": {name: own for name, own in stations.items() if name in used},
        "products": products,
    }


def release_rate(order):
    """The files round a gap that is a whole part of a week."""
    weekly = WEEK / minutes(order, "REPEAT", "RUNITS")
    return (round(weekly) if math.isclose(weekly, round(weekly), rel_tol=1e-4) else weekly) / WEEK


def is_hot(lot):
    return int(lot["PRIOR"]) > 10


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def add_stops(folder, stations, tools, pieces):
    failures = {row["DOWNCALNAME"]: row for row in rows(folder, "downcal.txt")}
    plans = {row["PMCALNAME"]: row for row in rows(folder, "pmcal.txt")}
    for row in rows(folder, "attach.txt"):
        column = "STNGRP" if row["RESTYPE"] == "stngrp" else "STNFAM"
        for station in (stations[name] for name in tools if tools[name][column] == row["RESNAME"]):
            if row["CALTYPE"] == "down":
                own = failures[row["CALNAME"]]
                station["mean_time_to_failure"] = minutes(own, "MTTF", "MTTFUNITS")
                station["mean_time_to_repair"] = minutes(own, "MTTR", "MTTRUNITS")
                continue
            own = plans[row["CALNAME"]]
            stop = {"takes": round(minutes(own, "MTTR", "MTTRUNITS"), 4)}
            if own["MTBPMUNITS"] == "pieces":
                stop["after_jobs"] = math.ceil(float(own["MTBPM"]) / pieces)
            else:  # the file gives the time between two stops
                stop["every"] = minutes(own, "MTBPM", "MTBPMUNITS") + stop["takes"]
            station.setdefault("maintenance", []).append(stop)


class Steps:
    def __init__(self, folder, tools, routes, pieces, full_batches):
        self.tools, self.pieces, self.full_batches = tools, pieces, full_batches
        self.transport = {
            (r["FROMLOC"], r["TOLOC"]): minutes(r, "DTIME", "DUNITS")
            for r in rows(folder, "fromto.txt")
        }
        every = [row for route in routes.values() for row in route]
        where = {row["SETUP"]: row["STNFAM"] for row in every if row["SETUP"]}
        self.switching, self.setups, self.changeovers = set(where.values()), {}, {}
        for row in (row for row in rows(folder, "setup.txt") if row["NEWSETUP"] in where):
            time, new = minutes(row, "STIME", "STUNITS"), row["NEWSETUP"]
            if row["CURSETUP"]:
                self.changeovers.setdefault(where[new], {}).setdefault(row["CURSETUP"], {})[new] = (
                    time
                )
            else:
                self.setups[new] = time

    def of(self, product, route):
        names = {row["STEP"]: f"{product}_{n}" for n, row in enumerate(route, 1)}
        steps = [
            self.step(row, after) for row, after in zip(route, [*route[1:], None], strict=True)
        ]
        for row, step in zip(route, steps, strict=True):
            if row["REWORK"]:
                step["rework"] = {"to": names[row["RWKSTEP"]], "share": f"{row['REWORK']}%"}
        return steps

    def step(self, row, after):
        """A tool that overlaps its lots is held for their interval. The rest is the lot's delay."""
        tool, step = self.tools[row["STNFAM"]], {"station": row["STNFAM"]}
        times = self.pieces if row["PTPER"] == "per_piece" and not row["PartInterval"] else 1
        lot, width = (times * minutes(row, key, "PTUNITS") for key in ("PTIME", "PTIME2"))
        held, handling = (
            lot,
            minutes(tool, "LTIME", "LTUNITS") + minutes(tool, "ULTIME", "ULTUNITS"),
        )
        if each := minutes(row, "PartInterval", "PartIntUnits"):
            lot, held, width = lot + each * (self.pieces - 1), each * self.pieces, 0
        elif row["BatchInterval"]:
            held, width = minutes(row, "BatchInterval", "BatchIntUnits"), 0
        held += handling * (float(tool["STNCAP"] or 1) == 1)
        way = tool["STNFAMLOC"], after and self.tools[after["STNFAM"]]["STNFAMLOC"]
        cv = round(width / held / math.sqrt(12), 3)
        step["mean_service_time"] = round(held, 4)
        step["service_distribution"] = {"type": "uniform", "cv": cv} if cv else "deterministic"
        step["delay"] = round(max(lot + handling - held, 0) + self.transport.get(way, 0), 4)
        if row["StepPercent"] and float(row["StepPercent"]) < 100:
            step["share"] = f"{row['StepPercent']}%"
        if row["STNFAM"] in self.switching:
            step["family"] = row["SETUP"] or "any"
            step["mean_setup_time"] = minutes(row, "STIME", "STUNITS") or self.setups.get(
                row["SETUP"], 0
            )
        if row["BATCHMX"]:
            least, most = (int(float(row[key])) // self.pieces for key in ("BATCHMN", "BATCHMX"))
            step |= {"batch_size": most, "min_batch": most if self.full_batches else least}
            step["batch_family"] = row["DESC"]
        return step


def write(folder, path, full_batches=False):
    Path(path).write_text(
        yaml.safe_dump(
            fab(folder, full_batches), sort_keys=False, default_flow_style=None, width=400
        )
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("spec")
    parser.add_argument("--full-batches", action="store_true", help="as PySCFabSim starts them")
    given = parser.parse_args()
    write(given.folder, given.spec, given.full_batches)
    print("The spec leaves out:", *LEFT_OUT, sep="\n- ")
