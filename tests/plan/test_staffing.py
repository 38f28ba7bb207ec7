import csv
import itertools
from functools import partial

import numpy as np
import pytest
from closed_forms import birth_death
from hypothesis import given, settings
from hypothesis import strategies as st
from staffing_cases import erlang_a_level, erlang_c_level, fewest, queue, random_queue

import qnet
from qnet.api import staffing
from qnet.plan import search
from qnet.plan.guess import erlang_c_servers
from qnet.plan.rosters import Shifts
from qnet.shipped_files import SPECS


@pytest.fixture(autouse=True)
def short(monkeypatch):
    monkeypatch.setattr(search, "_CHEAP", 0)
    monkeypatch.setattr("qnet.plan.confirming.least_events", lambda network: 100_000)
    monkeypatch.setattr("qnet.measure.sample.warm_up_events", lambda relaxation: 2**12)


def staff(spec, station=None, level=0.8, precision=0.02, **options):
    return qnet.staff(spec, station, service_level=level, precision=precision, workers=1, **options)


def guess_always(monkeypatch, servers):
    monkeypatch.setattr(
        staffing, "first_guess", lambda pools: pools.keeping_up(np.full(len(pools.owners), servers))
    )


def test_the_first_guess_is_erlang_c():
    for load, target, level in map(random_queue, range(20)):
        exact = partial(erlang_c_level, load=load, target=target)
        assert erlang_c_servers(load, target, level) == fewest(exact, level)


@pytest.mark.parametrize(("seed", "guess"), [(0, 1), (2, 30), (3, 2)])
def test_simulation_finds_erlang_c_from_any_guess(seed, guess, monkeypatch):
    guess_always(monkeypatch, guess)
    load, target, level = random_queue(seed, most_load=8)
    exact = partial(erlang_c_level, load=load, target=target)
    result = staff(queue(load, target), level=level)
    assert result.servers == {"desk": fewest(exact, level)}
    measured = result.classes["call"].service_level
    assert abs(measured.value - exact(result.servers["desk"])) < 2 * measured.half_width <= 0.04
    assert result.reached and not result.borderline


@pytest.mark.parametrize("offset", [-0.001, 0.001])
def test_a_close_call_is_said_to_be_one(offset):
    result = staff(queue(2, 0.1), level=erlang_c_level(4, 2, 0.1) + offset)
    assert result.servers["desk"] in (4, 5) and result.borderline
    assert any("too close" in warning for warning in result.warnings)


def test_impatient_callers_may_need_fewer_servers_than_their_load():
    right = fewest(partial(erlang_a_level, load=10, target=0.2, impatience=2), 0.6)
    result = staff(queue(10, 0.2, "unlimited", abandonment_rate=2), level=0.6)
    assert result.servers["desk"] == right < 10


def tandem(first_servers):
    """By Burke's theorem each station is an Erlang C queue."""
    spec = queue(3, 0.1, first_servers) | {"routing": {"call": {"later": 0.5}}}
    spec["stations"]["back"] = None
    spec["classes"]["later"] = {"station": "back", "service_rate": 0.5, "target_wait": 1}
    return spec


def test_a_pool_behind_another():
    right = fewest(partial(erlang_c_level, load=3, target=0.5), 0.8)
    assert staff(tandem(6), "back").spec.network.servers.tolist() == [6, right]


def test_a_class_that_is_served_elsewhere_is_named_with_its_best_level():
    with pytest.raises(qnet.InputError, match=r'class "call".*served only at "desk"') as error:
        staff(tandem(4), "back")
    assert error.value.details["best_level"] == pytest.approx(erlang_c_level(4, 3, 0.1), abs=0.02)


@pytest.mark.parametrize("period", [None, 400])
def test_a_capacity_that_loses_too_many_is_named(period):
    spec = queue([1, 3] if period else 3, 1, capacity=3) | ({"period": period} if period else {})
    with pytest.raises(qnet.InputError, match="raise the class's capacity") as error:
        staff(spec, precision=0.1)
    admitted = 1 - birth_death(3, [1, 2, 3])[-1]
    assert error.value.details["best_level"] == pytest.approx(admitted, abs=0.02)
    assert error.value.details.get("start") == (period and period / 2)


def test_long_intervals_are_erlang_c_queues_and_a_closed_one_needs_nobody(monkeypatch):
    guess_always(monkeypatch, 12)
    loads = [1, 0, 4.2, 2.5]
    result = staff(queue(loads, 0.1) | {"period": "400 h", "time_unit": "hour"}, precision=0.04)
    right = [fewest(partial(erlang_c_level, load=x, target=0.1), 0.8) if x else 0 for x in loads]
    assert result.servers == {"desk": right}
    assert result.server_hours == 100 * sum(right) and result.reached


def test_jobs_that_come_while_it_is_closed_can_wait_for_the_next_shift():
    """Nothing binds but the load: a period brings 22 units of work, and a shift is 10 long."""
    result = staff(queue([1.1], 200, [1, 1]) | {"period": 20}, precision=0.1)
    assert sum(result.servers["desk"]) == 3


def test_a_list_of_one_entry_gives_one_number_for_the_busiest_interval():
    result = staff(queue([1, 4.2], 0.1, [1]) | {"period": 400}, precision=0.04)
    assert result.servers == {"desk": [fewest(partial(erlang_c_level, load=4.2, target=0.1), 0.8)]}


SPEC = """stations: [desk] # overloaded as typed
classes:
  call: {station: desk, arrival_rate: 2.5, service_rate: 1, target_wait: 0.04}
"""
QUICK = "--precision", "2%", "--workers", 1


def test_the_command_writes_the_spec_and_overwrites_nothing_unasked(command, folder):
    (file := folder / "a.yaml").write_text(SPEC)
    (out := folder / "b.yaml").write_text("notes")
    words = "staff", "a.yaml", "--service-level", "80%", *QUICK, "--out"
    code, _, errors = command(*words, "b.yaml")
    assert (code, out.read_text()) == (2, "notes") and "--overwrite" in errors
    code, _, errors = command(*words, "a.yaml", "--overwrite")
    assert (code, file.read_text()) == (2, SPEC) and "is an input" in errors
    code, result, _ = command(*words, "b.yaml", "--overwrite", "--json")
    assert (code, result["servers"], result["file"]) == (0, {"desk": 5}, "b.yaml")
    assert result["classes"]["call"]["service_level"] > 0.8
    assert out.read_text() == SPEC.replace("[desk]", "{desk: {servers: 5}}")
    assert command(*words, "b.yaml", "--overwrite")[1].startswith("desk: 5 servers for")


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (queue(1, 1), {"level": 80}, "write 80% or 0.8"),
        (queue(1, 1), {"level": "100%"}, "less than 100%"),
        (queue(1, 1), {"level": 0}, "above 0"),
        (queue(1, 1), {"station": "dsk"}, 'did you mean "desk"'),
        (queue(1, 1), {"order": ["call"]}, "does not apply to fcfs"),
        (queue(1, 1), {"events": 10}, 'no option "events"'),
        (tandem(6), {}, "choose from desk, back"),
        (tandem(2), {"station": "back"}, 'station "desk" is overloaded'),
        (queue(1, 1) | {"stations": ["desk", "b"]}, {"station": "b"}, 'no job can come to "b"'),
        (SPECS / "call_centre.yaml", {"station": "senior"}, "has a target_wait"),
        (queue(1, 1), {"level": None}, "no class has a level"),
        (queue(1, 1), {"rule": "cmu", "policy": "run"}, "drop one"),
        (queue(1, 1), {"shifts": "8h"}, "needs a day or a week"),
        (queue(1, 1), {"shrinkage": 0.3}, "add --shifts"),
        (queue(1, 1) | {"period": 24}, {"shifts": 25}, "no longer than the period"),
        (queue(1, 1) | {"period": 24}, {"shifts": 7.001}, "more intervals than the limit"),
        (queue(1, 1) | {"period": 24}, {"shifts": 8, "shrinkage": 30}, "such as 30%"),
        (queue(1, 1) | {"period": "1 d", "time_unit": "minute"}, {"shifts": "8"}, "such as 8h"),
    ],
)
def test_bad_input(spec, options, message):
    with pytest.raises(qnet.InputError, match=message):
        staff(spec, **options)


def test_a_last_appointment_on_the_breakpoint_needs_no_crowd():
    fixed = dict.fromkeys(("arrival_distribution", "service_distribution"), "deterministic")
    job = {"station": "desk", "arrival_rate": [4, 0], "mean_service_time": 0.2, "target_wait": 0.05}
    spec = {"period": 2, "preemptive": False, "stations": ["desk"], "classes": {"a": job | fixed}}
    assert qnet.staff(spec, service_level=0.9, workers=1).servers == {"desk": [1, 1]}


def test_a_class_that_was_never_seen_has_not_reached_its_level():
    common = {"station": "desk", "arrival_rate": 2, "mean_service_time": 1}
    classes = {"a": common, "b": common | {"arrival_rate": 1e-9, "target_wait": 0}}
    spec = {"preemptive": False, "stations": ["desk"], "classes": classes}
    result = qnet.staff(spec, service_level=0.8, workers=1, minutes=0.1)
    assert not result.reached and any('"b" was seen' in text for text in result.warnings)


def two_steps_on_time(first, second, rate, due):
    """The two stays of a tandem of Erlang C queues are independent. Each service has mean 1."""
    times = np.linspace(0, due, 2001)

    def law(servers):
        waits = np.array([erlang_c_level(servers, rate, time) for time in times])
        return np.convolve(np.diff(waits, prepend=0), 1 - np.exp(-times))[: len(times)]

    return np.diff(law(first), prepend=0) @ law(second)[::-1]


@pytest.mark.parametrize("prices", [(1, 3), (3, 1)])
def test_two_pools_are_sized_together_for_a_due_date(prices):
    route = [{"station": name, "service_rate": 1} for name in "ab"]
    spec = {
        "stations": {name: {"server_cost": cost} for name, cost in zip("ab", prices, strict=True)},
        "products": {
            "p": {"arrival_rate": 2.3, "target_lead_time": 5, "on_time": 0.84, "route": route}
        },
    }
    every = itertools.product(range(3, 8), repeat=2)
    enough = [own for own in every if two_steps_on_time(*own, 2.3, 5) >= 0.84]
    best = min(enough, key=lambda own: np.dot(prices, own))
    result = staff(spec, ["a", "b"], level=None)
    assert tuple(result.servers.values()) == best and best[0] != best[1]
    assert result.server_cost == np.dot(prices, best) and result.targets_met


def test_pools_that_share_calls_take_the_cheaper_servers():
    spec = queue(4, 0.1) | {"stations": {"dear": {"server_cost": 2}, "cheap": None}}
    spec["classes"]["call"] |= {"service_rate": {"dear": 1, "cheap": 1}}
    del spec["classes"]["call"]["station"]
    result = staff(spec, ["dear", "cheap"])
    right = fewest(partial(erlang_c_level, load=4, target=0.1), 0.8)
    assert result.servers == {"dear": 1, "cheap": right - 1}
    assert {"may_need_none", "server_cost_assumed"} <= set(result.warning_codes)


def test_two_pools_with_shifts_follow_their_own_loads():
    spec = tandem([1, 1]) | {"period": 800}
    spec["classes"]["call"]["arrival_rate"] = [1, 4.2]
    result = staff(spec, ["desk", "back"], precision=0.04)
    for name, target in ("desk", 0.1), ("back", 0.5):
        right = [fewest(partial(erlang_c_level, load=x, target=target), 0.8) for x in (1, 4.2)]
        assert result.servers[name] == right


def test_a_level_of_its_own_is_kept_beside_the_option():
    spec = tandem(1)
    spec["classes"]["call"]["service_level"] = 0.95
    result = staff(spec, ["desk", "back"], level=0.6)
    assert result.servers == {
        "desk": fewest(partial(erlang_c_level, load=3, target=0.1), 0.95),
        "back": fewest(partial(erlang_c_level, load=3, target=0.5), 0.6),
    }


URGENT = {
    "preemptive": False,
    "stations": ["desk"],
    "classes": {
        "routine": {"station": "desk", "arrival_rate": 9, "service_rate": 1, "target_wait": 3},
        "urgent": {"station": "desk", "arrival_rate": 0.5, "service_rate": 1, "target_wait": 0.15},
    },
}


def with_priority(servers):
    """The urgent class's level, by Davis's formula."""
    return 1 - (1 - erlang_c_level(servers, 9.5, 0)) * np.exp((0.5 - servers) * 0.15)


def test_an_order_that_saves_servers_is_given_beside_the_answer():
    result = staff(URGENT, level=0.85)
    plain, best = (
        fewest(partial(erlang_c_level, load=9.5, target=0.15), 0.85),
        fewest(with_priority, 0.85),
    )
    assert (result.policy, result.servers) == ("fcfs", {"desk": plain})
    assert result.reordering.servers == {"desk": best}
    assert result.reordering.servers_saved == plain - best > 0


def test_a_rule_file_may_stand_for_the_rule(folder):
    (folder / "rule.yaml").write_text("stations: {desk: [serve: urgent, serve: routine]}")
    assert staff(URGENT, level=0.85, policy="rule.yaml").servers["desk"] == fewest(
        with_priority, 0.85
    )


@settings(max_examples=25)
@given(st.lists(st.integers(0, 2), min_size=4, max_size=4), st.sampled_from([0, 0.3]))
def test_no_roster_has_fewer_paid_hours(need, shrinkage):
    roster = Shifts((3, 2), shrinkage).cover(np.array(need), np.ones(4, bool))
    covers = np.array([np.roll(np.arange(4) < n, start) for n in (3, 2) for start in range(4)])
    every = np.indices([4] * 8).reshape(8, -1).T @ covers
    enough = every[((1 - shrinkage) * every >= need).all(axis=1)]
    assert (roster.on_duty >= need).all() and roster.rostered.sum() == enough.sum(axis=1).min()
    assert (roster.counts.ravel() @ covers == roster.rostered).all()


SHOP = """time_unit: minute
period: 24 h
preemptive: false
stations: {"=<i>desk": {servers: 3, server_cost: 30/h}}
classes:
  call:
    station: "=<i>desk"
    arrival_rate: [0, 0, 1, 2.4, 1, 0]
    mean_service_time: 1
    target_wait: 6 s
"""


def test_a_roster_fills_the_opening_hours_and_no_others(command, folder):
    (folder / "a.yaml").write_text(SHOP)
    words = "staff", "a.yaml", "--service-level=80%", "--precision=4%", "--workers=1"
    words += "--shifts", "8h,4h", "--shrinkage", "25%"
    result = command(*words, "--json", "--html", "a.html", "--csv", "a.csv")[1]
    need = [
        x and fewest(partial(erlang_c_level, load=x, target=0.1), 0.8) for x in (0, 0, 1, 2.4, 1, 0)
    ]
    assert result["needed"] == {"=<i>desk": need} and result["reached"]
    assert result["paid_hours"] == 4 * np.ceil(np.divide(need, 0.75)).sum()
    assert result["paid_hours"] == sum(
        own["count"] * own["length"] / 60 for own in result["shifts"]
    )
    assert result["server_cost"] * 1440 == pytest.approx(30 * result["paid_hours"])
    assert all(480 <= own["start"] <= 1200 - own["length"] for own in result["shifts"])
    headings, on_duty, *_ = csv.reader((folder / "a.csv").read_text().splitlines())
    assert (headings[5], on_duty[0], on_duty[5]) == ("08:00", "'=<i>desk", "3")
    assert (
        "<i>" not in (page := (folder / "a.html").read_text("utf-8")) and "12:00 to 16:00" in page
    )
    command(*words, "--out", "b.yaml")
    again = command("staff", "b.yaml", *words[2:], "--json")[1]
    assert again["today"]["server_cost"] == again["server_cost"]
    assert "Today has 72 hours on duty" in command(*words)[1]


def test_a_rare_class_that_comes_last_is_held_by_itself():
    spec = queue([1, 4.2], 0.3) | {"period": 400}
    spec["classes"]["rare"] = spec["classes"]["call"] | {"arrival_rate": 0.02}
    result = staff(spec, rule="fbfs", precision=0.04)
    assert result.reached and result.classes["rare"].service_level.value >= 0.8
