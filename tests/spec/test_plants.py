"""Specs with buffers, resources and the like that are refused, or that draw a warning."""

import pytest

import qnet
from qnet.spec.reader import parse_spec

LINE = """preemptive: false
stations:
  a: {{{a}}}
  b: {{{b}}}
products:
  p:
    arrival_rate: {rate}
    route:
      - {{station: a, service_rate: 2, {first}}}
      - {{station: {second_at}, service_rate: 1, {second}}}
{more}
"""


def text(a="", b="", rate=0.5, first="", second="", second_at="b", more=""):
    return LINE.format(**locals())


def resource(entry):
    return f"resources:\n  r: {{{entry}}}"


@pytest.mark.parametrize(
    ("given", "line", "words"),
    [
        (text(second_at="bb"), 10, 'which is not a station; did you mean "b"'),
        (text(rate="unlimited"), 7, 'nothing holds it back, so the queue at station "b"'),
        (text(rate="unlimited", a="servers: unlimited"), 7, "its servers are unlimited"),
        (text(rate="unlimited", first="capacity: 2", b="buffer: 1"), 9, "always at hand"),
        (text(more=resource("units: 0, from: [p_1]")), 12, "never be taken"),
        (text(more=resource("units: 1, from: [p]")), 12, 'name one of its steps, such as "p_1"'),
        (text(more=resource("units: 1")), 12, 'has no "from"'),
        (text(more=resource("units: 1, from: [p_1], until: [p_1]")), 12, "write through"),
        (
            text(more=resource("units: 2, from: [p_1]"), first="batch_size: 3, min_batch: 3"),
            12,
            "can never be taken",
        ),
        (
            text(more=resource("units: 9, from: [p_1]"), second="arrival_rate: 0.1"),
            12,
            "both with and without",
        ),
        (
            text(more=resource("units: 2, from: [p_1]"), second="initial_jobs: 3"),
            10,
            'the units of "r"',
        ),
        (text(b="buffer: 1", second="initial_jobs: 3"), 10, 'the places at "b"'),
        (text(b="buffer: 1", second="batch_size: 3, min_batch: 3"), 10, "enlarge the buffer"),
        (text(b="buffer: 1, servers: unlimited"), 4, "unlimited"),
        (text(rate="unlimited", first="abandonment_rate: 1"), 7, "nothing holds it back"),
        (
            text(more=resource("units: 3, from: [p_1]"), second="batch_size: 4, min_batch: 4"),
            10,
            "add units",
        ),
        (text(b="buffer: -1"), 4, "from 0"),
        (text(b="buffer: 1").replace("preemptive: false", "name: x"), 4, 'add "preemptive: false"'),
        (text(first="delay: 1").replace("false", "true"), 9, 'write "preemptive: false"'),
        (text(a="maintenance: [{takes: 1}]"), 3, "must say when it is due"),
        (text(a="maintenance: [{takes: 2, every: 1}]"), 3, "takes all of the time"),
        (text(a="maintenance: [{duration: 2, every: 9}]"), 3, "write a stop as"),
        (
            text(first="batch_size: 2, batch_family: f", second="batch_size: 2, batch_family: f"),
            10,
            "their station differs",
        ),
    ],
)
def test_a_fault_has_its_line_and_its_cure(given, line, words):
    with pytest.raises(qnet.InputError) as raised:
        parse_spec(given, "x.yaml")
    assert any(
        each.startswith(f"x.yaml:{line}: ") and words in each
        for each in str(raised.value).splitlines()
    )


def test_too_few_units_are_an_overload():
    with pytest.raises(qnet.OverloadedError, match=r'resource "r" .*load 1\.20.*at least 2 units'):
        parse_spec(text(rate=0.8, more=resource("units: 1, from: [p_1]")))


def test_maintenance_is_in_the_load():
    report = qnet.check(
        parse_spec(text(b="maintenance: [{every: 10, takes: 2}, {after_jobs: 4, takes: 1}]"))
    )
    assert report.stations["b"].load == pytest.approx(0.5 * 1.25 / 0.8)
    assert report.stations["b"].mean_busy == pytest.approx(0.5)


def test_a_source_is_no_overload_and_needs_a_reward_to_be_optimised():
    report = qnet.check(spec := parse_spec(text(rate="unlimited", b="buffer: 2")))
    assert report.warning_codes == ("reward_missing", "load_is_lower_bound")
    assert (report.release_rates["p_1"], report.stations["a"].load) == pytest.approx((1, 0.5))
    for method in qnet.solve, qnet.train:
        with pytest.raises(qnet.InputError, match='add "reward'):
            method(spec)


def test_a_source_that_a_policy_could_hold_back_draws_a_warning():
    assert (
        "may_be_unstable" in parse_spec(text(rate="unlimited", more="idling: true")).warning_codes
    )


def test_an_arrival_lost_at_a_buffer_needs_its_cost():
    assert parse_spec(text(a="buffer: 2")).warning_codes == ("loss_cost_missing",)
    assert (
        parse_spec(text(a="buffer: 2", first="rejection_cost: 1", b="buffer: 0")).warning_codes
        == ()
    )
