"""The keys for set-ups, failures, batches, junctions and admission, and the load with them."""

import pytest
from machine_cases import fork, job, polling, system

import qnet
from qnet.spec.reader import parse_spec

HEAD = "preemptive: false\nstations:\n  s: {servers: 1}\nclasses:\n"
JOB = "  a: {station: s, arrival_rate: 0.1, service_rate: 1}\n"


def with_keys(keys):
    return HEAD + JOB.replace("}", f", {keys}}}")


def at_station(keys):
    return HEAD.replace("servers: 1", keys) + JOB


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (
            HEAD + JOB + "  x: {send_to: [y]}\n  y: {send_to: [a, x]}\n",
            "[67]",
            "in a circle.*take one",
        ),
        (HEAD + JOB + "  x: {send_to: [x]}\n", 6, "in a circle"),
        (HEAD + JOB + "  x: {send_to: [b]}\n", 6, "not a class"),
        (HEAD + JOB + "  x: {send_to: [s]}\n", 6, "name the class that it serves"),
        (HEAD + JOB + "  x: {send_to: []}\n", 6, "empty"),
        (HEAD + JOB + "  x: {send_to: [a], capacity: 3}\n", 6, "cannot take capacity"),
        (HEAD + JOB + "  x: {send_to: [a]}\nrouting: {x: {a: 1}}\n", 7, "remove one of the two"),
        (HEAD + JOB + "  x: {send_to: [a]}\nrouting: {a: {x: 1}}\n", 7, "can never leave"),
        (with_keys("mean_setup_time: 1").replace("false", "true"), 5, "write .preemptive: false"),
        (with_keys("batch_size: 2").replace("preemptive: false", ""), 5, "add .preemptive: false"),
        (with_keys("batch_size: 0"), 5, "from 1 to 200"),
        (with_keys("batch_size: 2").replace("servers: 1", "servers: unlimited"), 5, "is unlimited"),
        (with_keys("mean_setup_time: {t: 1}"), 5, "does not serve the class"),
        (with_keys("changeover: 1"), 5, "mean_setup_time"),
        (at_station("mean_time_to_repair: 1"), 3, "no mean_time_to_failure; add that"),
        (at_station("mean_time_to_failure: 1"), 3, "no mean_time_to_repair; add that"),
        (at_station("mean_time_to_failure: 0, mean_time_to_repair: 1"), 3, "never fail"),
        (at_station("mttr: 1"), 3, "mean_time_to_repair"),
    ],
)
def test_a_fault_has_its_line_and_its_cure(text, line, words):
    with pytest.raises(qnet.InputError, match=f"spec:{line}: .*{words}"):
        parse_spec(text)


def test_a_batch_with_too_many_ways_to_divide_is_refused():
    classes = {name: job("s", 0.01, 1) for name in "bcd"} | {"a": job("s", 1, 1, batch_size=100)}
    with pytest.raises(qnet.InputError, match="can divide among its routes"):
        qnet.load(system(["s"], classes, routing={"a": dict.fromkeys("bcd", 0.01)}))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_keys("mean_setup_time: 1"), "serves another family"),
        (with_keys("may_reject: true, rejection_cost: 0"), "refuses every job"),
        (with_keys("batch_size: 4, capacity: 2"), "no batch is ever full"),
        (HEAD + JOB + "  x: {send_to: [a], rejection_cost: 1}\n", "never paid"),
    ],
)
def test_a_key_with_no_effect_draws_a_warning(text, words):
    assert any(words in warning for warning in parse_spec(text).warnings)


def test_the_load_counts_downtime_and_full_batches_but_no_set_ups():
    spec = polling()
    spec["stations"] = {"s": {"mean_time_to_failure": 9, "mean_time_to_repair": 1}}
    spec["classes"]["b"]["batch_size"] = 4
    station = qnet.check(spec).stations["s"]
    assert station.load == pytest.approx((0.25 + 0.1) / 0.9)
    assert station.load_with_setups == pytest.approx((0.5 * 1.5 + 0.05 * 2.4) / 0.9)


def test_the_best_split_looks_downstream_and_through_other_junctions():
    """Route a is quick at first but then slow, so it can take 1 job for every 4 of route b."""
    classes = {
        "inner": {"send_to": ["b"]},
        "door": {"arrival_rate": 2, "send_to": ["a", "inner"]},
        "a": job("s", 0, 100),
        "later": job("t", 0, 1),
        "b": job("u", 0, 4),
    }
    report = qnet.check(system(list("stu"), classes, routing={"a": {"later": 1}}))
    assert report.load == pytest.approx(0.4)
    assert report.junctions["door"] == pytest.approx({"a": 0.2, "inner": 0.8})


@pytest.mark.parametrize(
    ("door", "fast", "slow", "refused"),
    [
        ({}, {}, {}, True),
        ({"may_reject": True}, {}, {}, False),
        ({}, {"capacity": 3}, {}, True),  # the other class then gets all that is left
        ({}, {"capacity": 3}, {"capacity": 3}, False),
        ({}, {}, {"abandonment_rate": 1}, False),
    ],
)
def test_too_much_for_a_junction_is_refused_unless_it_can_be_shed(door, fast, slow, refused):
    spec = fork(**door)
    for name, keys in ("door", {"arrival_rate": 3}), ("fast", fast), ("slow", slow):
        spec["classes"][name] |= keys
    if refused:
        with pytest.raises(qnet.OverloadedError, match="50% more"):
            qnet.check(spec)
    else:
        assert qnet.check(spec).load == pytest.approx(1.5)
