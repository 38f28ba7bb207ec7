"""Products, groups and tables of set-ups, against theory and in every method."""

import csv

import numpy as np
import pytest
from machine_cases import job, system
from plant_cases import METHODS, holds, measured, step

import qnet
from qnet.model.features import table_of
from qnet.model.rows import outcomes_of


def plant(stations, **products):
    return {"stations": stations, "products": products, "preemptive": False}


def sampled(**first):
    route = [step("a", 2, **first), step("b", 1, share=0.5, rework={"to": "p_1", "share": 0.4})]
    return plant(["a", "b"], p={"arrival_rate": 0.8, "route": route})


def two_products():
    hot = {"arrival_rate": 0.2, "route": [step("s", 2), step("s", 2)]}
    return plant(["s"], cold={"arrival_rate": 0.4, "route": [step("s", 1)]}, hot=hot)


@METHODS
def test_a_route_with_sampling_and_rework_is_a_jackson_network(how):
    """The flows are 1 and 0.5, so each station has a load of a half."""
    own = measured(sampled(), **how).products["p"]
    assert holds(own.mean_jobs, 2) and holds(own.throughput, 0.8) and holds(own.lead_time, 2.5)
    assert (own.lead_time_p90 is not None) == ("per_job" in how)


def test_a_lost_job_is_in_no_throughput_and_no_lead_time():
    spec = plant(
        ["a"], p={"arrival_rate": 1, "route": [step("a", 1, capacity=1, rejection_cost=1)]}
    )
    assert measured(spec, method="exact").products["p"].lead_time is None
    own = measured(spec, events=10**5, per_job=True).products["p"]
    assert holds(own.throughput, 0.5) and holds(own.lead_time, 1)


def test_a_product_is_on_time_as_its_lead_time_says():
    """In two M/M/1 queues in a row that is Erlang, with two phases at rate 1."""
    route = [step("a", 2), step("b", 2)]
    spec = plant(["a", "b"], p={"arrival_rate": 1, "target_lead_time": 3, "route": route})
    own = measured(spec, events=10**6).products["p"]
    assert holds(own.on_time_share, 1 - 4 * np.exp(-3)) and holds(
        own.mean_tardiness, 5 * np.exp(-3)
    )


def test_a_products_name_stands_for_its_steps(folder):
    spec = two_products()
    truth = measured(spec, "priority", order=["hot_1", "hot_2", "cold_1"], method="exact")
    (folder / "lines.yaml").write_text("stations: {s: [{serve: cold, if: hot == 0}, serve: hot]}")
    (folder / "score.yaml").write_text("version: 2\nscore: {class(hot): 1}")
    results = [
        measured(spec, "priority", order=["hot", "cold"], method="exact"),
        measured(spec, "fbfs", first=["hot"], method="exact"),
        *(
            qnet.evaluate(name, spec, method="exact", workers=1)
            for name in ("lines.yaml", "score.yaml")
        ),
    ]
    for result in results:
        assert result.products["hot"].mean_jobs.value == pytest.approx(
            truth.products["hot"].mean_jobs.value
        )
    assert results[1].options == {"first": ["hot"]}
    assert (
        measured(spec, method="exact").products["hot"].mean_jobs.value
        > 1.3 * truth.products["hot"].mean_jobs.value
    )
    with pytest.raises(qnet.InputError, match='is a product; name a step, such as "hot_1"'):
        qnet.load_policy("lines.yaml", spec).decide({"hot": 1})
    with pytest.raises(qnet.InputError, match='did you mean "hot"'):
        measured(spec, first=["hott"])


def test_products_are_in_the_terminal_the_json_the_page_and_the_csv(command, folder):
    (folder / "spec.yaml").write_text(qnet.load(two_products()).text)
    options = "spec.yaml", "--events", 10**5, "--workers", 1
    assert "product" in command("baseline", "fbfs", *options)[1]
    own = command("baseline", "fbfs", *options, "--json")[1]["products"]["hot"]
    assert own["throughput"] == pytest.approx(0.2, abs=2 * own["throughput_half_width"])
    files = "--csv", "out.csv", "--html", "out.html"
    assert command("compare", *options, "--rules", "fbfs", *files)[0] == 0
    with (folder / "out.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["throughput:hot"]) == pytest.approx(
            0.2, rel=0.05
        )
    assert "Mean lead time, by product" in (folder / "out.html").read_text()


@METHODS
@pytest.mark.parametrize(("sizes", "jobs"), [(3, 6), ({1: 0.75, 5: 0.25}, 2.25)])
def test_groups_at_one_server(how, sizes, jobs):
    """load / (1 - load) times (1 + E[size^2] / E[size]) / 2."""
    assert holds(measured(system(["s"], {"a": job("s", 0.25, 1, group_size=sizes)}), **how), jobs)


@METHODS
def test_each_job_of_a_group_meets_the_capacity_for_itself(how):
    """With 0, 1 and 2 jobs a quarter, a quarter and a half of the time, it serves 0.75 of 3."""
    spec = system(["s"], {"a": job("s", 1, 1, group_size=3, capacity=2, rejection_cost=0)})
    own = measured(spec, **how).classes["a"]
    assert holds(own.mean_jobs, 1.25) and holds(own.rejected_share, 0.75)


def test_a_group_is_sent_on_and_refused_job_by_job(folder):
    door = {"arrival_rate": 0.4, "group_size": 3, "send_to": ["a", "b"]}
    door |= {"may_reject": True, "rejection_cost": 4}
    spec = system(["s", "t"], {"door": door, "a": job("s", 0, 1), "b": job("t", 0, 0.5)})
    best = qnet.solve(spec, "best", workers=1).average_cost
    for per_job in False, True:
        result = qnet.evaluate("best", events=10**6, per_job=per_job, workers=1)
        assert holds(result, best) and 0.05 < result.classes["door"].rejected_share.value < 0.95


def test_a_rare_large_group_widens_the_interval():
    """It doubles the mean queue, and a run this short hardly ever meets one."""
    sizes = {1: 1 - 5e-5, 200: 5e-5}
    result = measured(
        system(["s"], {"a": job("s", 0.5, 1, group_size=sizes)}), events=5000, warm_up=10
    )
    assert result.average_cost + result.half_width > 2


def round_the_families():
    classes = {"a": job("s", 0.15, 1), "b": job("s", 0.1, 1), "c": job("s", 0.1, 2)}
    quick = {"a": {"b": 0.2}, "b": {"c": 0.2}, "c": {"a": 0.2}}
    classes = {name: own | {"mean_setup_time": 2} for name, own in classes.items()}
    return system({"s": {"setup_times": quick}}, classes)


@METHODS
def test_set_ups_by_the_last_and_the_next_family(how):
    """The figure is from a chain that was written out by hand."""
    assert holds(measured(round_the_families(), keep_setup=True, **how), 1.00770)


def test_the_optimum_uses_the_quick_set_ups(folder):
    spec = round_the_families()
    best = qnet.solve(spec, "best", workers=1).average_cost
    assert best < 0.99 * 1.00770 and holds(qnet.evaluate("best", events=10**6, workers=1), best)
    policy = qnet.load_policy("best")
    assert policy.decide({"a": 1, "c": 1}, set_up={"s": {"b": 1}})["s"]["c"] == 1


def test_of_the_free_servers_the_one_with_the_shortest_set_up_starts():
    spec = round_the_families()
    spec["stations"]["s"]["servers"] = 2
    table = table_of(qnet.load(spec).network)
    left = [
        next(table.slots[n].name for n, by in own.change.items() if by < 0 and n in table.added)
        for own in reversed(outcomes_of(table.moves[2]))
    ]
    assert left == ["set up s:c", "set up s:b", "set up s:a"]


def test_a_table_with_one_time_for_each_next_family_is_the_classes_own():
    plain, table = round_the_families(), round_the_families()
    plain["stations"] = {"s": {"mean_time_to_failure": 20, "mean_time_to_repair": 1}}
    pairs = {last: {k: 2 for k in "abc" if k != last} for last in "abc"}
    table["stations"] = {"s": plain["stations"]["s"] | {"setup_times": pairs}}
    table["classes"] = {k: own | {"mean_setup_time": 9} for k, own in table["classes"].items()}
    one, other = (measured(spec, keep_setup=True, events=10**5) for spec in (plain, table))
    assert one.average_cost == other.average_cost


@pytest.mark.parametrize("algorithm", ["index", "ppo"])
def test_they_can_be_learned_together_and_played(algorithm, folder):
    spec = two_products()
    spec["products"]["hot"] |= {"group_size": 2, "arrival_rate": 0.1, "holding_cost": 3}
    spec["stations"] = {"s": {"setup_times": {"cold_1": {"hot_1": 0.1, "hot_2": 0.3}}}}
    result = qnet.train(spec, "run", algorithm=algorithm, iterations=12, workers=1, precision=0.05)
    assert result.learned_cost < 1.3 * result.best_rule_cost
    assert holds(result.products["cold"].throughput, 0.4)
    env = qnet.make_env(spec)
    env.reset(seed=0)
    env.action_space.seed(0)
    assert sum(env.step(env.action_space.sample())[1] for _ in range(200)) < 0
