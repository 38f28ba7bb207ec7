"""Buffers, resources and rewards in `decide`, `compare`, the learners and Gymnasium."""

import csv

import numpy as np
import pytest
from plant_cases import blocking_loop, line, network, step

import qnet


def policy(folder, spec, text="stations: {}"):
    (folder / "rule.yaml").write_text(text)
    return qnet.load_policy("rule.yaml", spec)


def served(answer):
    return {name: n for classes in answer.values() for name, n in classes.items() if n}


IN_ORDER = "stations: {s1: [serve: p_1]}"


def test_decide_moves_a_blocked_job_on_only_if_there_is_room(folder):
    own, busy = policy(folder, line(2, 0), IN_ORDER), {"s1": {"p_1": 1}}
    assert served(own.decide({"p_1": 1}, busy)) == {"p_1": 1}
    assert served(own.decide({"p_1": 1}, busy, blocked={"p_1": 1})) == {"p_1": 1, "p_2": 1}
    with pytest.raises(qnet.InputError, match="list each in busy too"):
        own.decide({"p_1": 1}, blocked={"p_1": 1})


def test_decide_counts_the_units_that_jobs_hold(folder):
    spec = line(2, arrival_rate=0.3, resources={"cards": {"units": 2, "from": ["p_1"]}})
    spec["products"]["p"]["route"][1] |= {"rework": {"to": "p_1", "share": 0.1}, "delay": 1}
    own = policy(folder, spec, IN_ORDER)
    assert served(own.decide({"p_1": 3, "p_2": 1})) == {"p_1": 1, "p_2": 1}
    assert served(own.decide({"p_1": 3, "p_2": 2})) == {"p_2": 1}
    assert served(own.decide({"p_1": 3, "p_2": 2}, delayed={"p_2": 2})) == {}
    assert served(own.decide({"p_1": 3, "p_2": 1}, with_unit={"p_1": 1})) == {"p_1": 1, "p_2": 1}
    with pytest.raises(qnet.InputError, match='hold 3 units of "cards", which has 2'):
        own.decide({"p_1": 1, "p_2": 2}, with_unit={"p_1": 1})


def test_decide_fills_a_shared_batch(folder):
    oven = step("s", arrival_rate=0.3, batch_size=3, min_batch=3, batch_family="f")
    own = policy(
        folder,
        network({"s": {"servers": 2}}, {"a": oven, "b": oven}),
        "stations: {s: [serve: b, serve: a]}",
    )
    assert served(own.decide({"a": 1, "b": 1})) == {}
    assert served(own.decide({"a": 3, "b": 1})) == {"b": 1}
    assert served(own.decide({"a": 5, "b": 1}, {"s": {"b": 1}})) == {"a": 1, "b": 1}


def test_a_saving_is_a_share_of_the_parts_and_is_in_the_page_and_the_csv(command, folder):
    spec = line(
        2, 3, product={"reward": 5}, idling=True, resources={"<i>": {"units": 9, "from": ["p_1"]}}
    )
    (folder / "spec.yaml").write_text(qnet.load(spec).text)
    files = "--csv", "out.csv", "--html", "out.html", "--json"
    code, out, _ = command(
        "compare", "spec.yaml", "--rules", "fbfs", "--method", "exact", "--workers", 1, *files
    )
    best, rule = out["policies"]
    parts = qnet.baseline("fbfs", spec, method="exact").costs
    size = parts.holding.value - parts.reward.value
    assert code == 0 and best["average_cost"] < rule["average_cost"] < 0
    assert best["saving"] == pytest.approx((rule["average_cost"] - best["average_cost"]) / size)
    with (folder / "out.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    assert float(row["blocked_share:s1"]) == pytest.approx(1 / 6)
    assert float(row["resource_utilization:<i>"]) == pytest.approx(parts.holding.value / 9)
    page = (folder / "out.html").read_text()
    assert "Blocked (%)" in page and "&lt;i&gt;" in page and "<i>" not in page


def test_a_rule_that_deadlocks_is_a_row():
    spec = blocking_loop(idling=True)
    spec["classes"]["x"] = step("a", arrival_rate="unlimited")
    spec["classes"]["z"]["reward"] = 9
    run = qnet.solve(spec, name="safe").run
    rows = {
        row.name: row
        for row in qnet.compare(spec, [run], rules="fbfs", method="exact", workers=1).policies
    }
    assert (rows["safe"].status, rows["fbfs"].status) == ("ok", "deadlock")
    assert "waits for" in rows["fbfs"].note


def test_a_deadlock_ends_an_episode():
    env = qnet.make_env(blocking_loop(), duration=10**6)
    env.reset(seed=0)
    steps = (env.step(np.zeros(2, np.int64)) for _ in range(10**4))
    assert any(terminated for _, _, terminated, *_ in steps)


def test_an_agents_return_is_the_reward_less_the_cost():
    env = qnet.make_env(line(2, 0, product={"reward": 6}), duration=10**9)
    env.reset(seed=0)
    steps = [env.step(np.zeros(2, np.int64)) for _ in range(5000)]
    assert all(env.observation_space.contains(own[0]) for own in steps)
    assert sum(own[1] for own in steps) / steps[-1][4]["time"] == pytest.approx(4 - 5 / 3, abs=0.1)


def test_an_optimal_release_is_saved_and_explained(folder):
    """A free server that fails leaves its station overfull, which is a count below 0."""
    spec = line(2, 1, product={"reward": 10, "holding_cost": 2}, idling=True)
    spec["stations"]["s2"] |= {"mean_time_to_failure": 20, "mean_time_to_repair": 1}
    best = qnet.solve(spec, name="best").average_cost
    assert qnet.evaluate("best", method="exact").average_cost == pytest.approx(best, rel=1e-3)
    del (
        spec["stations"]["s2"]["mean_time_to_failure"],
        spec["stations"]["s2"]["mean_time_to_repair"],
    )
    qnet.solve(spec, name="plain")
    (file := folder / "found.yaml").write_text(
        qnet.explain("plain", workers=1, precision=0.03).text
    )
    assert qnet.evaluate(file, spec, method="exact").average_cost == pytest.approx(
        -10 / 3, rel=1e-3
    )
