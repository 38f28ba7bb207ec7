"""Targets where they meet rare events, junctions, rule files and questions."""

import math

import pytest
from machine_cases import job, system

import qnet
from qnet.report.explaining import cost_table, verdict


def rule(folder, text):
    (folder / "rule.yaml").write_text(f"version: 2\n{text}")
    return "rule.yaml"


@pytest.mark.parametrize(("due", "holding"), [(28, 1), (24, 0)])
def test_lateness_that_is_rare_and_dear_is_in_the_interval(due, holding):
    more = {"target_lead_time": due, "tardiness_cost": 1e6, "holding_cost": holding}
    result = qnet.baseline(
        "fcfs", system(["s"], {"a": job("s", 0.5, 1, **more)}), events=10**5, workers=1
    )
    assert result.costs.tardiness.value == 0
    assert result.average_cost + result.half_width > holding + 1e6 * math.exp(-due / 2)
    assert {"rare_episodes", "upper_limit_only"} & set(result.warning_codes)


@pytest.mark.parametrize("due", [4, 100])
def test_lateness_that_is_common_or_out_of_reach_leaves_it_narrow(due):
    spec = system(["s"], {"a": job("s", 0.5, 1, target_lead_time=due, tardiness_cost=100)})
    result = qnet.baseline("fcfs", spec, events=2 * 10**6, workers=1)
    truth = 1 + 100 * math.exp(-due / 2)
    assert abs(result.average_cost - truth) < 1.5 * result.half_width < 0.06 * truth


def test_a_job_that_a_junction_refuses_is_not_in_time():
    """With room for one job, Erlang's loss formula refuses 0.9 of 1.9."""
    door = {"arrival_rate": 0.9, "send_to": ["a"], "may_reject": True, "rejection_cost": 1}
    own = job("s", 0, 1, target_wait=1, service_level=0.95, target_lead_time=100)
    result = qnet.baseline(
        "fcfs", system(["s"], {"door": door, "a": own}), admit={"door": 1}, events=10**5, workers=1
    )
    for share in result.classes["a"].service_level, result.classes["a"].on_time_share:
        assert share.value == pytest.approx(1 / 1.9, abs=2 * share.half_width)
    assert result.targets_met is False


@pytest.mark.parametrize(
    ("text", "jobs"),
    [
        ("score: {jobs: -1, constant: 3.3}", 27),
        ("stations: {s: [{rest: true, if: waited(a) > 61}]}", 31),
        ("stations: {s: [{rest: true, if: [waited(a) > 10, waited(a) < 20]}]}", None),
        ("score: {jobs: 1, constant: -1}", None),
    ],
)
def test_a_score_or_a_wait_that_rests_for_good_is_warned_of(text, jobs, folder):
    policy = qnet.load_policy(
        rule(folder, text), system(["s"], {"a": job("s", 0.5, 1)}, idling=True)
    )
    found = [each for each in policy.warnings if each.code == "rests_for_good"]
    assert [f"with {jobs} jobs" in each for each in found] == [True] * bool(jobs)


def test_a_policy_that_interrupts_nobody_keeps_its_job_when_asked(command, folder):
    classes = {name: job("s", 0.3, 1, target_wait=1) for name in "ab"}
    (folder / "spec.yaml").write_text(qnet.load(system(["s"], classes, preemptive=True)).text)
    words = (
        "decide",
        "--policy",
        rule(folder, "score: {waited: 1, class(b): 100}"),
        "--spec",
        "spec.yaml",
    )
    _, out, err = command(*words, "--state", "a=1,b=1", "--busy", "s:a=1", "--waited", "a=0,b=1")
    assert (out, err) == ("s: continue a\n", "")
    assert "guessed" in command(*words, "--state", "a=1,b=3", "--waited", "a=5")[2]


def test_explain_judges_a_rule_by_the_levels(folder):
    """The quick class first is cheaper, and keeps the other waiting."""
    slow = job("s", 0.2, 0.5, target_wait=4, service_level=0.72)
    spec = system(["s"], {"slow": slow, "quick": job("s", 1.6, 4)})
    result = qnet.explain(
        rule(folder, "stations: {s: [serve: quick, serve: slow]}"),
        spec,
        minutes=0.1,
        precision=0.05,
        workers=1,
    )
    assert result.average_cost < result.best_rule_cost and result.targets_met is False
    assert result.target_margin.value < 0 < result.best_rule_target_margin.value
    assert verdict(result) == [
        "The rule is not shown to meet every level.",
        f"The best standard rule, {result.best_rule}, does.",
    ]
    assert cost_table(result)[1][1][2].endswith("met")


def test_slips_in_a_target_are_named():
    ends = job("s", 0.1, 1, target_lead_time=4, lead_time_ends=["b"])
    (warning,) = qnet.load(system(["s"], {"a": ends, "b": job("s", 0.1, 1)})).warnings
    assert "never go on" in warning
    with pytest.raises(qnet.InputError, match="write 80%"):
        qnet.load(system(["s"], {"a": job("s", 0.1, 1, target_wait=1, service_level=80)}))
