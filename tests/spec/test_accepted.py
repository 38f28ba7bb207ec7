"""Specs as people write them, which must read as the clean file does."""

import json
from dataclasses import fields
from fractions import Fraction

import numpy as np
import pytest
import yaml
from jsonschema import Draft7Validator

from qnet.model.distributions import EXPONENTIAL
from qnet.shipped_files import SCHEMAS, SPECS
from qnet.spec.reader import parse_spec, read_spec

CLEAN = """\
name: line
stations: [Ätzen, s2]
classes:
  a: {station: Ätzen, arrival_rate: 0.5, service_rate: 2}
  b: {station: s2, service_rate: 2}
routing:
  a: {b: 0.3}
"""


def contents(spec):
    values = {field.name: getattr(spec.network, field.name) for field in fields(spec.network)}
    values |= {name: values[name].dense() for name in ("services", "routes")}
    return {key: np.asarray(value).tolist() for key, value in values.items()}


def assert_clean(spec):
    assert contents(spec) == contents(parse_spec(CLEAN)) | {"priced": "Cost:" in spec.text}
    assert spec.warnings == ()


def test_every_key_of_a_markov_spec():
    spec = parse_spec("""
        version: 1
        description: All of it
        time_unit: hour
        stations: {s1: {servers: 3}, s2: }
        classes:
          a: {arrival_rate: 2, mean_service_time: {s1: 4, s2: 1/2}, capacity: 7, rejection_cost: 5}
          b: {station: s2, mean_service_time: 0.25, holding_cost: 3, capacity: unlimited,
              abandonment_rate: 0.1, abandonment_cost: 9}
        routing: [[0, 0.5], [0.25, 0]]
        cost: quadratic
        preemptive: false
        idling: true
    """, "folder/all.yaml")  # fmt: skip
    assert contents(spec) == {
        **{key: {} for key in ("changeovers", "group_sizes", "maintenance")},
        **{key: [] for key in ("batch_families", "resources", "sources")},
        **{key: [0, 0] for key in ("delays", "exit_rewards", "initial_jobs", "rewards")},
        "buffers": [np.inf, np.inf],
        "products": {},
        "name": "all",
        "class_names": ["a", "b"],
        "station_names": ["s1", "s2"],
        "servers": [3, 1],
        "entry_rates": [2, 0],
        "services": [[0.25, 0], [2, 4]],
        "routes": [[0, 0.5], [0.25, 0]],
        "holding_costs": [1, 3],
        "capacities": [7, np.inf],
        "rejection_costs": [5, 0],
        "abandonment_rates": [0, 0.1],
        "abandonment_costs": [0, 9],
        "quadratic": True,
        "preemptive": False,
        "idling": True,
        "description": "All of it",
        "time_unit": "hour",
        "waiting_costs": [0, 0],
        **dict.fromkeys(("target_waits", "target_lead_times"), [np.inf, np.inf]),
        **dict.fromkeys(("service_levels", "on_time_levels", "tardiness_costs"), [0, 0]),
        "lead_time_ends": [[], []],
        "priced": True,
        **{
            f"{time}_distributions": [EXPONENTIAL] * 2
            for time in ("arrival", "service", "patience")
        },
        "period": None,
        **dict.fromkeys(("setup_costs", "failure_rates", "repair_times", "may_reject"), [0, 0]),
        **dict.fromkeys(("setup_distributions", "repair_distributions"), [EXPONENTIAL] * 2),
        "batch_sizes": [1, 1],
        "families": ["a", "b"],
        "setup_times": [0, 0, 0],
        "junctions": [],
        "least_batches": [1, 1],
        "rewrites": [],
        "per_job": False,
        "by_family": False,
        "features": [],
    }


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, ending, tmp_path):
    path = tmp_path / "line.yml"
    path.write_bytes(CLEAN.rstrip().replace("\n", ending).encode(encoding))
    spec = read_spec(path)
    assert contents(spec) == contents(parse_spec(CLEAN))
    assert not spec.warnings


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *[("0.5", form) for form in ("5e-1", "5E-1", ".5", "1/2", "70 / 140", '"0.5"', "+0.50")],
        *[("0.3", form) for form in ("30%", "30 %", "3/10", "!!float 0.3")],
        ("service_rate: 2", "service_rate: 0.002E3"),
        ("service_rate: 2", "mean_service_time: 1/2"),
        *[("arrival_rate", key) for key in ("Arrival_Rate", "arrival rate", "arrival-rate")],
        ("arrival_rate", "arrivalRate"),
        ("name: line", "--- # a comment\nNAME: line\nCost: Linear\npreemptive: True\nidling: no"),
        ("name: line", "name: line\npreemptive: yes\ndescription:\ntime_unit: null"),
        ("0.3}\n", "0.3}\n  b:\n\t\n\t# a note\n---\n"),
        (" ", "\xa0"),
        ("station: Ä", "station: A\u0308"),
        ("\n  a: {b: 0.3}", " [[0, 0.3], [0, 0]]"),
    ],
)
def test_spellings(clean, typed):
    assert_clean(parse_spec(CLEAN.replace(clean, typed)))


@pytest.mark.parametrize(
    "name",
    ["on", "no", "null", "1", "010", "1.10", "1:2", "2024-01-01", "Öfen", "検査", "etch 2", "=1+1"],
)
def test_a_name_is_the_text_as_typed(name):
    spec = parse_spec(
        f"stations: [{name}]\nclasses:\n  {name}: {{station: {name}, arrival_rate: 1, "
        f'service_rate: 4}}\nrouting: {{"{name}": {{{name}: 0.5}}}}'
    )
    assert spec.network.class_names == spec.network.station_names == (name,)
    assert spec.plan.load == 0.5


def test_a_leading_zero_is_not_octal():
    spec = parse_spec(CLEAN.replace("[Ätzen, s2]", "{Ätzen: {servers: 010}, s2: {servers: 1e2}}"))
    assert spec.network.servers.tolist() == [10, 100]


def test_anchors_and_merges():
    assert_clean(parse_spec("""
        name: line
        x-fast: &fast {Service_Rate: 2, station: s2}
        x-slow: &slow {service_rate: 1}
        stations: [&first Ätzen, s2]
        classes:
          a: {station: *first, <<: [*fast, *slow], arrival_rate: 0.5}
          b: *fast
        routing: {a: {b: 0.3}}
    """))  # fmt: skip


@pytest.mark.parametrize("layout", [{"indent": "\t"}, {"separators": (",", ":")}])
def test_json(layout):
    data = {"$schema": "network.schema.json", **yaml.safe_load(CLEAN)}
    assert_clean(parse_spec(json.dumps(data, **layout)))
    assert parse_spec(json.dumps(data | {"name": "𠮷"}, **layout)).network.name == "𠮷"


def test_the_global_loaders_are_left_alone():
    parse_spec(CLEAN)
    assert yaml.safe_load("[no, 1e-3, {a: 1, a: 2}]") == [False, "1e-3", {"a": 2}]


def test_a_mapping_reads_as_its_text_does():
    data = yaml.safe_load(CLEAN)
    data["stations"] = tuple(data["stations"])
    data["classes"]["a"] |= {"arrival_rate": Fraction(1, 2), "service_rate": np.int64(2)}
    data["routing"] = np.array([[0, 0.3], [0, 0]], np.float32)
    assert_clean(parse_spec(data))
    assert_clean(parse_spec(parse_spec(data).text))


def three_way(*row):
    classes = {name: {"station": "s", "service_rate": 9, "arrival_rate": 0.1} for name in "abcd"}
    routing = {"a": dict(zip("bcd", row, strict=True))}
    return parse_spec(
        {"stations": ["s"], "classes": classes, "routing": routing, "preemptive": True}
    )


@pytest.mark.parametrize("row", [(0.33, 0.56, 0.11), ("1/3",) * 3, (0.3333333334,) * 3])
def test_a_row_that_sums_to_one_but_for_rounding(row):
    spec = three_way(*row)
    assert spec.network.routing[0].sum() == pytest.approx(1, abs=1e-15)
    assert spec.warnings == ()


def test_a_small_leak_is_kept_with_a_warning():
    spec = three_way(0.3333, 0.3333, 0.3333)
    assert spec.network.routing[0].tolist() == [0, 0.3333, 0.3333, 0.3333]
    assert "0.0001 of them leave" in spec.warnings[0]
    assert three_way(0.333, 0.333, 0.333).warnings == ()


def test_valid_oddities_warn():
    spec = parse_spec("""\
        stations: [s1, spare]
        classes:
          a: {station: s1, arrival_rate: 1, service_rate: 4, holding_cost: 0, rejection_cost: 1}
          b: {station: s1, service_rate: 1, abandonment_cost: 2}
        routing: {a: {a: 0.5}}
    """)
    assert spec.plan.load == 0.5
    assert [warning.split(";")[0] for warning in spec.warnings] == [
        'spec:1: station "spare" serves no class',
        'spec:3: rejection_cost of class "a" is never paid, as the class has no capacity or '
        "may_reject",
        'spec:4: abandonment_cost of class "b" is never paid, as the class has no abandonment_rate',
        'spec:4: no job reaches class "b"',
    ]


@pytest.mark.parametrize(("time", "money"), [("e-9", "e6"), ("e9", "e-6")])
def test_any_units(time, money):
    spec = parse_spec(
        f"stations: [s, t]\nclasses:\n  a: {{arrival_rate: 3{time}, holding_cost: 2{money}, "
        f"service_rate: {{s: 1{time}, t: 3{time}}}}}"
    )
    assert spec.plan.station_loads == pytest.approx([0.75, 0.75], rel=1e-12)
    assert spec.network.holding_costs[0] == float(f"2{money}")


def test_a_thousand_classes():
    classes = "".join(
        f"  c{j}: {{station: s, service_rate: 2000, arrival_rate: 1}}\n" for j in range(1000)
    )
    assert parse_spec(f"stations: [s]\nclasses:\n{classes}").plan.load == pytest.approx(0.5)


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_specs_satisfy_the_reader_and_an_editor(path):
    read_spec(path)
    schema = json.loads((SCHEMAS / "network.schema.json").read_text(encoding="utf-8"))
    Draft7Validator.check_schema(schema)
    Draft7Validator(schema).validate(yaml.safe_load(path.read_text(encoding="utf-8")))


def test_a_rate_of_zero_says_that_a_station_cannot_serve():
    assert_clean(
        parse_spec(CLEAN.replace("station: s2, service_rate: 2", "service_rate: {Ätzen: 0, s2: 2}"))
    )
