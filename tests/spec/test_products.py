"""Products with routes, groups of arrivals and tables of set-ups, as a spec states them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnet
from qnet.spec.reader import parse_network, parse_spec
from qnet.spec.rewriting import with_servers

PLANT = """\
time_unit: minute
preemptive: false
stations:
  lathe: {servers: 2}
  paint: {setup_times: {red: {white: 50 min}, white: {red: 10 min}}}
products:
  gear:
    arrival_rate: 2/h
    target_lead_time: 2 d
    holding_cost: 3
    route:
      - {station: lathe, mean_service_time: 40 min}
      - {station: paint, mean_service_time: 10, family: red, share: 60%, rework: {to: gear_1, share: 2%}}
      - {station: paint, mean_service_time: 6, family: white, holding_cost: 5, name: finish}
"""  # noqa: E501


def test_steps_become_classes():
    spec = parse_spec(PLANT)
    network = spec.network
    assert not spec.warnings and network.products == {"gear": (0, 1, 2)}
    assert network.class_names == ("gear_1", "gear_2", "finish")
    assert network.routing.tolist() == [[0, 0.6, 0.4], [0.02, 0, 0.98], [0, 0, 0]]
    assert network.holding_costs.tolist() == [3, 3, 5]
    assert network.target_lead_times.tolist() == [2880, np.inf, np.inf]
    assert network.longest_setups.tolist() == [0, 10, 50]
    turned = 2 / 60 / (1 - 0.6 * 0.02)
    loads = [own.load for own in qnet.check(spec).stations.values()]
    assert loads == pytest.approx([turned * 40 / 2, turned * 0.6 * 10 + 2 / 60 * 6])


@settings(max_examples=30)
@given(st.lists(st.sampled_from([0.01, 0.3, 0.999, 1]), max_size=8))
def test_each_step_is_taken_by_its_share_of_the_jobs(shares):
    route = [
        {"station": f"s{i}", "service_rate": 2, "share": s} for i, s in enumerate([1, *shares])
    ]
    stations = [step["station"] for step in route]
    report = qnet.check(
        {"stations": stations, "products": {"p": {"arrival_rate": 1, "route": route}}}
    )
    assert [2 * own.load for own in report.stations.values()] == pytest.approx([1, *shares])
    assert not report.warnings


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("station: lathe", "station: laithe", 12, 'not a station; did you mean "lathe"'),
        ("to: gear_1", "to: gear1", 13, 'no step of it; did you mean "gear_1"'),
        ("to: gear_1, ", "", 13, 'rework of step 2 of product "gear" has no "to"'),
        ("share: 2%", "share: 120%", 13, 'share in rework of step 2 of product "gear"'),
        ("share: 2%", "chance: 2%", 13, "write it as {to: STEP"),
        ("40 min}", "40 min, share: 50%}", 12, "every job enters there"),
        ("40 min}", "40 min, arrival_rate: 1}", 12, "both have arrival_rate; keep one"),
        ("40 min}", "40 min, send_to: [finish]}", 12, "the route says where"),
        ("40 min}", "40 min, aht: 3}", 12, 'step 1 of product "gear" .*"mean_service_time"'),
        (", mean_service_time: 40 min", "", 12, 'step 1 of product "gear" has no service'),
        ("name: finish", "name: gear_1", 14, "as another class or step is"),
        ("name: finish", "name: gear", 7, "has the name of a class or a step"),
        ("name: finish", "rework: {to: gear_3, share: 1}", 12, "never leave.*their rework"),
        ("    route:", "    steps:", 11, 'did you mean "route"'),
        ("holding_cost: 3", "family: red", 10, "give it to a step"),
        ("holding_cost: 3", "on_time: 100%", 10, "no simulation can show"),
        ("2/h", "[2/h, 1/h]", 8, "the spec has no period"),
        ("2/h", "0", 6, "no jobs arrive"),
        ("products:", "routing: {finish: {gear_1: 0.1}}\nproducts:", 6, "use share or rework"),
        ("products:", "routing: [[0]]\nproducts:", 6, "is a matrix"),
        ("holding_cost: 3", "group_size: 0", 10, "from 1 to 200"),
        ("holding_cost: 3", "group_size: {1: 0.5, 2: 0.4}", 10, "sum to 0.9; make them"),
        ("holding_cost: 3", "group_size: {1: 0.5, 2.5: 0.5}", 10, "a size in group_size"),
        ("holding_cost: 3", "group_size: {2: 0.5, 02: 0.5}", 10, "the size 2 twice"),
        ("holding_cost: 3", "group_size: {201: 1}", 10, "from 1 to 200"),
        ("{red: {white", "{red: {whit", 5, 'no family .*did you mean "white"'),
        ("{red: {white", "{red: {red", 5, "no set-up after itself"),
        ("50 min", "-1", 5, 'setup_times of station "paint" from "red" to "white"'),
        ("preemptive: false", "preemptive: true", 5, "never interrupted"),
        ("paint: {", "paint: {servers: unlimited, ", 5, "its servers are unlimited"),
    ],
)
def test_a_fault_has_its_line_and_its_cure(old, new, line, words):
    assert old in PLANT
    with pytest.raises(qnet.InputError, match=f"spec:{line}: .*{words}"):
        parse_spec(PLANT.replace(old, new, 1))


@pytest.mark.parametrize(
    "junk", ["", "[]", "{}", "3", "[3]", "[[]]", "{a: 3}", "{a: {route: [3]}}"]
)
@pytest.mark.parametrize("place", ["products: ", "products: {p: ", "products: {p: {route: "])
def test_junk_is_refused_with_a_message(place, junk):
    with pytest.raises(qnet.InputError):
        parse_spec(f"stations: [s]\n{place}{junk}{'}' * place.count('{')}\n")


def test_a_warning_is_on_the_line_of_its_step():
    (warning,) = parse_spec(PLANT.replace("name: finish", "abandonment_cost: 4")).warnings
    assert warning.startswith('spec:14: abandonment_cost of class "gear_3" is never paid')


def test_a_long_run_of_sampled_steps_is_refused():
    step = {"station": "s", "service_rate": 1e4}
    route = [step, *[step | {"share": 0.5}] * 5000]
    with pytest.raises(qnet.InputError, match="limit of 100"):
        qnet.load({"stations": ["s"], "products": {"p": {"arrival_rate": 1, "route": route}}})


def test_a_new_staffing_keeps_the_products_as_they_were_typed():
    text, kept = with_servers(PLANT, parse_network(PLANT, "spec")[0], "lathe", 3)
    assert kept and text == PLANT.replace("servers: 2", "servers: 3")


def test_the_load_counts_every_job_of_a_group():
    job = {"station": "s", "arrival_rate": 0.1, "service_rate": 1, "group_size": {1: "50%", 4: 0.5}}
    report = qnet.check({"stations": ["s"], "classes": {"c": job}})
    assert (report.load, report.uniformization_rate) == pytest.approx((0.25, 1.1))
