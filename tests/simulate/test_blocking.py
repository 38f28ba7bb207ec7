"""Buffers, resources, sources and rewards, against theory and chains written out by hand."""

import numpy as np
import pytest
from plant_cases import (
    METHODS,
    blocking_loop,
    holds,
    line,
    measured,
    network,
    random_plant,
    rooms,
    step,
)

import qnet
from qnet.model.features import table_of


def stationary(start, onward):
    """Each state's probability, where `onward` gives a state's rates and next states."""
    states, rates = [start], []
    for state in states:
        for rate, after in onward(state):
            states += [after] * (after not in states)
            rates.append((states.index(state), states.index(after), rate))
    generator = np.zeros((len(states), len(states)))
    for i, k, rate in rates:
        generator[i, k] += rate
        generator[i, i] -= rate
    generator[:, 0] = 1
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


@METHODS
@pytest.mark.parametrize(
    ("length", "buffer", "rate"), [(3, 0, 22 / 39), (3, 1, 0.67047), (5, 2, 0.68049)]
)
def test_a_line_that_is_always_fed(how, length, buffer, rate):
    result = measured(line(length, buffer), **how)
    assert holds(result.products["p"].throughput, rate)
    assert holds(result.stations["s1"].blocked_share, 1 - rate)
    assert result.stations[f"s{length}"].blocked_share.value == 0


@METHODS
def test_cards_close_the_line(how):
    """Five jobs at three like servers take 7, of which 4/3 is a free card's wait for the first."""
    spec = line(3, resources={"cards": {"units": 5, "from": ["p_1"]}})
    result = measured(spec, **how)
    assert holds(result.products["p"].throughput, 5 / 7) and holds(
        result.products["p"].lead_time, 17 / 3
    )
    assert holds(result.resources["cards"].utilization, 17 / 21)
    spec["stations"]["gate"] = {"servers": "unlimited"}
    spec["products"]["p"]["route"].insert(0, step("gate", 1000))
    own = measured(spec, **how).products["p"]
    assert holds(own.throughput, 5 / 7) and holds(own.lead_time, 7)


@METHODS
@pytest.mark.parametrize(("units", "jobs"), [(1, 4.2594), (1000, 2.5)])
def test_a_room_is_held_until_the_bed(how, units, jobs):
    assert holds(measured(rooms(units), **how), jobs)


@METHODS
def test_a_buffer_loses_arrivals_as_m_m_2_4(how):
    spec = network(
        {"s": {"servers": 2, "buffer": 2}}, {"a": step("s", arrival_rate=3, rejection_cost=2)}
    )
    assert qnet.check(spec).load == 1.5
    law = np.cumprod([1, 3, 1.5, 1.5, 1.5])
    law /= law.sum()
    result = measured(spec, **how)
    assert holds(result.classes["a"].rejected_share, law[4]) and holds(
        result, law @ range(5) + 6 * law[4]
    )


def merging():
    classes = {
        "x": step("a", 3, arrival_rate="unlimited"),
        "y": step("b", 0.5, arrival_rate="unlimited"),
        "z": step("c"),
    }
    return network({"a": {}, "b": {}, "c": {"buffer": 0}}, classes, {"x": {"z": 1}, "y": {"z": 1}})


def merged_rates():
    def onward(state):
        busy, blocked = state
        for name, rate in ("x", 3), ("y", 0.5):
            if name not in blocked:
                yield rate, (True, blocked + name if busy else "")
        if busy:
            yield 1, (bool(blocked), blocked[1:])

    law = stationary((False, ""), onward)
    return {
        name: rate * sum(p for (_, b), p in law.items() if name not in b)
        for name, rate in (("x", 3), ("y", 0.5))
    }


@METHODS
def test_blocked_jobs_move_on_in_order(how):
    result = measured(merging(), **how)
    assert all(
        holds(result.classes[name].throughput, rate) for name, rate in merged_rates().items()
    )


def test_a_long_line_keeps_that_order_on_clocks():
    spec = merging()
    spec["stations"]["d"] = {"servers": 40}
    spec["classes"]["w"] = step("d", arrival_rate=1e-7, holding_cost=0)
    spec["routing"]["w"] = {"z": 1}
    assert table_of(qnet.load(spec).network).clock_keys
    result = measured(spec, events=10**6, warm_up=1000)
    for name, rate in merged_rates().items():
        assert result.classes[name].throughput.value == pytest.approx(rate, rel=0.01)
    with pytest.raises(qnet.InputError, match="buffer at c"):
        measured(spec, method="exact")


@METHODS
def test_the_last_job_of_a_batch_keeps_its_server(how):
    classes = {"x": step("a", arrival_rate="unlimited", batch_size=3), "z": step("c", 2)}
    spec = network({"a": {}, "c": {"buffer": 1}}, classes, {"x": {"z": 1}})

    def onward(done):  # those in the buffer or blocked, and in service at c
        return [(1, done + 3)] * (done <= 2) + [(2, done - 1)] * (done > 0)

    law, result = stationary(0, onward), measured(spec, **how)
    assert holds(result.classes["z"].throughput, 2 * (1 - law[0]))
    assert holds(result.stations["a"].blocked_share, sum(p for n, p in law.items() if n > 2))


@METHODS
def test_a_junction_blocks_only_when_every_destination_is_full(how):
    """Two like stations with no places are one pool of two."""
    classes = {
        "x": step("a", 2, arrival_rate="unlimited"),
        "j": {"send_to": ["y", "z"]},
        "y": step("b"),
        "z": step("c"),
    }
    spec = network({"a": {}, "b": {"buffer": 0}, "c": {"buffer": 0}}, classes, {"x": {"j": 1}})
    assert holds(measured(spec, **how).classes["x"].throughput, 2 * 5 / 7)


@METHODS
def test_an_operator_makes_two_machines_one_server(how):
    classes = {"x": step("a", arrival_rate=0.3), "y": step("b", arrival_rate=0.4)}
    operator = {"units": 1, "from": ["x", "y"], "through": ["x", "y"]}
    spec = network(["a", "b"], classes, resources={"operator": operator})
    result = measured(spec, "priority", order=["y", "x"], **how)  # Cobham's formula
    assert holds(result.classes["y"].mean_wait, 0.7 / 0.6) and holds(
        result.classes["x"].mean_wait, 0.7 / 0.18
    )
    assert holds(result.resources["operator"].utilization, 0.7)


@pytest.mark.parametrize(
    ("rule", "options", "wait"),
    [("fcfs", {}, 7 / 3), ("oldest", {}, 7 / 3), ("fcfs", {"first": ["y"]}, 7 / 6)],
)
def test_the_rule_says_which_station_gets_the_unit(rule, options, wait):
    classes = {"x": step("a", arrival_rate=0.3), "y": step("b", arrival_rate=0.4)}
    spec = network(["a", "b"], classes, resources={"o": {"units": 1, "from": ["x", "y"]}})
    assert holds(
        measured(spec, rule, events=10**6, per_job=True, **options).classes["y"].mean_wait, wait
    )


@METHODS
def test_a_job_with_its_unit_passes_those_that_wait_for_one(how):
    """With one card, a job's visits are one service of an M/G/1 queue, with moments 2 and 7."""
    spec = line(2, arrival_rate=0.3, resources={"card": {"units": 1, "from": ["p_1"]}})
    spec["products"]["p"]["route"] = [
        step("s1", 2),
        step("s2", 2, rework={"to": "p_1", "share": 0.5}),
    ]
    assert holds(measured(spec, **how), 0.6 + 0.09 * 7 / 0.8)


@METHODS
def test_a_source_comes_last_at_its_station(how):
    """A job that arrives finds one in service, as in a queue whose server takes vacations."""
    classes = {"filler": step("s", arrival_rate="unlimited"), "order": step("s", arrival_rate=0.5)}
    result = measured(network(["s"], classes), **how)
    assert holds(result.classes["order"].mean_wait, 2) and holds(
        result.classes["filler"].throughput, 0.5
    )


@METHODS
def test_rewards_are_taken_off_the_cost(how):
    spec = line(2, 0, product={"reward": 6})
    spec["products"]["p"]["route"][0]["reward"] = 3
    result = measured(spec, **how)
    assert result.average_cost == pytest.approx(5 / 3 - 6, abs=0.02)
    assert result.costs.reward.value == pytest.approx(-6, abs=0.02)


def test_a_cost_of_0_has_a_precision_by_its_parts():
    result = measured(line(2, 0, product={"reward": 2.5}), precision=0.005)
    assert not result.warning_codes and abs(result.average_cost) < 2 * result.half_width < 0.034


@METHODS
def test_a_deadlock_names_its_cycle(how):
    with pytest.raises(
        qnet.DeadlockError, match='station "[ab]" waits for station "[ab]"'
    ) as raised:
        measured(blocking_loop(), **how)
    assert sorted(raised.value.details["cycle"]) == ["a", "b"]


def test_a_deadlock_within_a_horizon_is_exit_3(command, folder):
    (folder / "loop.yaml").write_text(qnet.load(blocking_loop()).text)
    code, out, _ = command(
        "baseline", "fbfs", "loop.yaml", "--horizon", 20, "--workers", 1, "--json"
    )
    assert (code, out["error"]["kind"]) == (3, "deadlock")
    assert "may_deadlock" in command("check", "loop.yaml", "--json")[1]["warning_codes"]


def test_units_taken_in_two_orders_deadlock():
    spec = network(
        {"s": {"servers": 4}},
        {
            "x": step("s", arrival_rate=0.1),
            "x2": step("s"),
            "y": step("s", arrival_rate=0.1),
            "y2": step("s"),
        },
        {"x": {"x2": 1}, "y": {"y2": 1}},
        resources={
            "left": {"units": 1, "from": ["x", "y2"]},
            "right": {"units": 1, "from": ["y", "x2"]},
        },
    )
    with pytest.raises(qnet.DeadlockError, match='resource "(left|right)" waits for resource'):
        measured(spec, events=10**5)


def test_one_card_rules_that_deadlock_out():
    spec = blocking_loop()
    spec["classes"]["x"]["arrival_rate"] = "unlimited"
    spec["resources"] = {"card": {"units": 1, "from": ["x"]}}
    assert holds(measured(spec, events=10**6).classes["z"].throughput, 1 / 3)


def test_the_optimum_rests_to_keep_clear_of_a_deadlock():
    spec = blocking_loop(idling=True)
    spec["classes"]["x"] = step("a", arrival_rate="unlimited")
    spec["classes"]["z"]["reward"] = 9
    assert qnet.solve(spec).average_cost == pytest.approx(1 - 3, rel=1e-3)  # one job at a time
    with pytest.raises(qnet.DeadlockError, match="under every policy that never rests"):
        qnet.solve(spec | {"idling": False})


def test_the_optimum_releases_only_what_pays():
    assert qnet.solve(
        line(2, 3, product={"reward": 1.5}, idling=True)
    ).average_cost == pytest.approx(0, abs=1e-3)
    spec = line(2, 3, product={"reward": 5}, idling=True)

    def cost(most):  # the first server rests while the second station has so many
        law = stationary(0, lambda n: [(1, n + 1)] * (n < most) + [(1, n - 1)] * (n > 0))
        return sum(p * (n + (n < most) - 5 * (n > 0)) for n, p in law.items())

    assert qnet.solve(spec).average_cost == pytest.approx(min(map(cost, range(1, 5))), rel=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_both_simulators_agree_with_the_exact_chain(seed):
    try:
        exact = measured(spec := qnet.load(random_plant(seed)), method="exact")
    except qnet.DeadlockError:
        with pytest.raises(qnet.DeadlockError):
            measured(spec, events=10**7)
        return
    except qnet.InputError as error:
        assert "cannot" in str(error) or "unit" in str(error)
        return
    for per_job in False, True:
        seen = measured(spec, events=10**6, warm_up=2000, per_job=per_job)
        for group in "classes", "stations", "resources":
            for name, own in getattr(exact, group).items():
                for key in {"mean_jobs", "throughput", "utilization", "blocked_share"} & vars(
                    own
                ).keys():
                    figure = getattr(getattr(seen, group)[name], key)
                    assert (
                        abs(figure.value - getattr(own, key).value)
                        <= 2.5 * figure.half_width + 3e-3
                    )
