import csv
import io

import pytest
from what_if_cases import JACKSON, SYSTEMS, errors_in, mean_jobs, pool

import qnet
from qnet.api.variations import variations


def what_if(*specs, precision=0.01, **options):
    return qnet.what_if(*specs, precision=precision, workers=1, **options)


@pytest.mark.parametrize("name", SYSTEMS)
def test_differences_agree_with_erlang_and_jackson(name):
    result = what_if(SYSTEMS[name])
    base, *others = result.scenarios
    assert max(abs(error) for two in errors_in(name, result) for error in two) < 1.7
    assert [row.rank for row in others] == sorted(row.rank for row in others)
    assert others[-1].name == "demand +10%" and base.rank == len(others)
    for row in others:
        assert row.difference == pytest.approx(row.average_cost - base.average_cost)
        assert row.difference_half_width <= 0.01 * base.average_cost


def test_a_change_downstream_leaves_exactly_nothing_upstream():
    line = JACKSON | {"routing": {"a": {"b": 0.5}}}
    _, row = what_if(line, vary="stations.back.servers=2").scenarios
    wait = row.differences.classes["a"].mean_wait
    assert abs(wait.value) + wait.half_width < row.classes["a"].mean_wait.half_width / 5


def test_servers_are_paid_for_only_here():
    spec = pool() | {"stations": {"desk": {"servers": 3, "server_cost": 2}}}
    result = what_if(spec, vary={"stations.desk.servers": [4]})
    base, more = result.scenarios
    truth = mean_jobs(4, 2.1) - mean_jobs(3, 2.1) + 2
    assert more.difference == pytest.approx(truth, abs=2 * more.difference_half_width)
    assert (base.rank, base.costs.servers.value, more.differences.costs.servers.value) == (1, 6, 2)
    assert qnet.baseline("fcfs", spec, events=10**5, workers=1).average_cost < 4


def test_an_overloaded_scenario_or_base_is_a_row():
    rows = what_if(pool(servers=2), vary="stations.desk.servers=1,3").scenarios
    assert [row.status for row in rows] == ["overloaded", "overloaded", "ok"]
    assert rows[2].rank == 1 and rows[2].difference is None and "load 1.05" in rows[0].note


def test_an_unstable_scenario_is_a_row():
    """Lu and Kumar's line is unstable if b and d come first and need all the time between them."""
    times = {"a": ("s1", 0.1), "b": ("s2", 0.3), "c": ("s2", 0.1), "d": ("s1", 0.3)}
    classes = {k: {"station": s, "mean_service_time": time} for k, (s, time) in times.items()}
    classes["a"]["arrival_rate"] = 1
    routing = {"a": {"b": 1}, "b": {"c": 1}, "c": {"d": 1}}
    spec = {"stations": ["s1", "s2"], "classes": classes, "routing": routing, "preemptive": True}
    result = what_if(spec, vary="demand=+100%", rule="priority", order=["d", "b", "a", "c"])
    assert [row.status for row in result.scenarios] == ["ok", "unstable"]


def test_levels_come_before_the_cost():
    spec = pool(target_wait=0.1, service_level=0.75)
    spec["stations"]["desk"]["server_cost"] = 5
    rows = what_if(spec, vary="stations.desk.servers=4,5").scenarios
    assert [row.rank for row in rows] == [3, 1, 2]


SHOP = {
    "time_unit": "minute",
    "period": "24 h",
    "preemptive": False,
    "stations": {"a.1": {"servers": [0, 4, 6]}, "b": None, "c": {"servers": "unlimited"}},
    "classes": {"x": {"arrival_rate": [0, "6/h"], "service_rate": {"a.1": "0.5 ± 10%", "b": 0.25}}},
    "products": {"p": {"arrival_rate": 0.01, "route": [{"station": "c", "mean_service_time": 8}]}},
}


def changed(vary):
    return variations([qnet.load(SHOP)], vary)[1]


@pytest.mark.parametrize(
    ("vary", "path", "value"),
    [
        ("stations.a.1.servers=+1", ("stations", "a.1", "servers"), [0, 5, 7]),
        ("stations.a.1.servers=+25%", ("stations", "a.1", "servers"), [0, 5, 8]),
        ("stations.a.1.servers=[1, 2]", ("stations", "a.1", "servers"), [1, 2]),
        ("stations.a.1.servers.2=+2", ("stations", "a.1", "servers"), [0, 6, 6]),
        ("stations.*.servers=+1", ("stations", "b", "servers"), 2),
        ("stations.*.servers=+1", ("stations", "c", "servers"), "unlimited"),
        ("classes.*.mean_service_time=-50%", ("classes", "x", "service_rate", "b"), 0.5),
        ("classes.x.mean_service_time=+1 min", ("classes", "x", "service_rate", "b"), 0.2),
        ("classes.x.mean_service_time=3", ("classes", "x", "mean_service_time", "b"), 3),
        (
            "classes.*.Mean Service Time=+30 s",
            ("products", "p", "route", 0, "mean_service_time"),
            8.5,
        ),
        ("classes.p_1.arrival_rate=+100%", ("products", "p", "arrival_rate"), 0.02),
        ("demand=+100%", ("classes", "x", "arrival_rate"), [0, 0.2]),
        ("demand=+100%", ("products", "p", "arrival_rate"), 0.02),
        ("classes.x.holding_cost=+1", ("classes", "x", "holding_cost"), 2),
        ("demand_cv=20%", ("demand_cv",), 0.2),
    ],
)
def test_a_path_changes_what_it_names(vary, path, value):
    assert changed(vary).draft.at(path) == value


def test_a_relative_change_keeps_the_error_and_a_new_value_drops_it():
    assert changed("classes.x.service_rate=+10%").spec.has_errors
    assert not changed("classes.x.service_rate=1").spec.has_errors


@pytest.mark.parametrize(
    ("vary", "rate"),
    [
        (["classes.x.arrival_rate=3/h", "demand=+100%"], 0.1),
        (["demand=3/h", "classes.x.arrival_rate=-50%"], 0.025),
        (["classes.x.arrival_rate=3/h", "demand=12/h"], 0.2),
    ],
)
def test_a_change_applies_to_the_value_that_an_earlier_one_gave(vary, rate):
    assert changed(vary).draft.at(("classes", "x", "arrival_rate")) == pytest.approx(rate)


def test_a_new_value_has_the_errors_that_it_would_have_in_the_spec():
    draft = changed(["classes.x.arrival_rate=0.1 ± 0.02", "demand_error=5%"]).draft
    rate = "classes", "x", "arrival_rate"
    assert [draft.all_errors[path] for path in (rate, ("demand",))] == pytest.approx([0.2, 0.05])
    assert draft.scaled({("demand",): 3}).at(rate) == pytest.approx(0.3)


def test_a_new_server_cost_is_paid_for_each_server():
    _, paid = what_if(pool(), vary="stations.desk.server_cost=2").scenarios
    assert paid.difference == pytest.approx(3 * 2)


def test_several_paths_give_all_combinations_as_typed():
    found = variations([qnet.load(SHOP)], ["demand=+1%,-1%", "stations.b.servers=3,2"])
    assert [[*each.changes.values()] for each in found] == [
        [],
        *([demand, servers] for demand in ("+1%", "-1%") for servers in "32"),
    ]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("stations.a.servers=2", 'did you mean "a.1"'),
        ("stations.b.server=2", 'did you mean "servers"'),
        ("stations.b.servers", "write PATH=VALUE"),
        ("stations.b.servers=", "lacks a value"),
        ("stations.b.servers=0", 'in the scenario "stations.b.servers=0"'),
        ("stations.b.servers=-2", "takes a number to -1"),
        ("stations.c.servers=+1", "no number there"),
        ("classes.x.capacity=+1", "no number there"),
        ("time_unit=hour", "nothing to vary"),
        (["demand=+1%", "demand=+2%"], "given twice"),
        ({"demand": ["+1%"] * 15, "stations.b.servers": range(1, 15)}, "210 scenarios.*of 200"),
    ],
)
def test_a_slip_is_refused_before_anything_is_measured(vary, message):
    with pytest.raises(qnet.InputError, match=message):
        qnet.what_if(SHOP, vary=vary)


def test_specs_in_other_units_are_not_subtracted():
    with pytest.raises(qnet.InputError, match="give both the same"):
        qnet.what_if(pool() | {"time_unit": "hour"}, pool() | {"time_unit": "minute"})


HOSTILE = """stations: {"=cmd|<b>$x$[red]": {servers: 2}}
classes:
  "@<img src=x>": {station: "=cmd|<b>$x$[red]", arrival_rate: 1, service_rate: 1, target_wait: 0.1}
"""


def test_the_command_keeps_names_as_text(command, folder):
    (folder / "a.yaml").write_text(HOSTILE)
    words = "what-if", "a.yaml", "--precision", "2%", "--workers", 1
    code, text, _ = command(*words, "--html", "a.html", "--csv", "a.csv")
    assert code == 0 and text.startswith("The best is =cmd|<b>$x$[red] +1")
    page = (folder / "a.html").read_text("utf-8")
    assert "<img" not in page and "<b>" not in page and "&lt;b&gt;$x$" in page
    cells = [
        cell for row in csv.reader(io.StringIO((folder / "a.csv").read_text())) for cell in row
    ]
    assert "'=cmd|<b>$x$[red] +1" in cells and not any(c.startswith(tuple("=+@")) for c in cells)
    base, best, _ = command(*words, "--json")[1]["scenarios"]
    assert (base["name"], base["difference"], best["status"]) == ("base", 0, "ok")
    assert best["events"] and best["differences"]["classes"]["@<img src=x>"]["service_level"] > 0.2
    assert command(*words, "--csv", "a.csv")[0] == 2


def test_unlimited_servers_are_not_free():
    spec = pool() | {"stations": {"desk": {"servers": 3, "server_cost": 2}}}
    with pytest.raises(qnet.InputError, match="unlimited servers to pay"):
        qnet.what_if(spec, vary="stations.desk.servers=unlimited")
