import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import qnet
from qnet.measure.intervals import ratio_estimate
from qnet.shipped_files import SPECS

TWO_CLASSES = {
    "stations": ["s"],
    "classes": {
        "a": {"station": "s", "arrival_rate": 0.2, "service_rate": 1, "holding_cost": 3},
        "b": {"station": "s", "arrival_rate": 0.6, "service_rate": 2},
    },
}

# Its figures come from the forward equations: 5.2045 jobs, and 9.568% of 9.5 arrivals abandon.
SHIFTS = {
    "period": 8,
    "preemptive": False,
    "stations": {"s": {"servers": [3, 7, 8, 4]}},
    "classes": {
        "a": {
            "station": "s",
            "arrival_rate": [4, 12, 16, 6],
            "service_rate": 2,
            "abandonment_rate": 1,
            "abandonment_cost": 2,
        }
    },
}


def single(**keys):
    return {"stations": ["s"], "classes": {"a": {"station": "s", "service_rate": 1, **keys}}}


def cost_rate(env, action, steps=20_000):
    env.reset(seed=0)
    outcomes = [env.step(action) for _ in range(steps)]
    rows = np.array([(-reward, info["elapsed"]) for _, reward, _, _, info in outcomes])
    return ratio_estimate(*rows.reshape(25, -1, 2).sum(axis=1).T)


@pytest.mark.parametrize("name", ["nmodel", "call_centre", "hospital_wards", "costly_stock"])
def test_it_passes_the_checker_without_a_warning(name):
    env = qnet.make_env(SPECS / f"{name}.yaml")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env)


@pytest.mark.parametrize(
    "make",
    [qnet.make_env, lambda spec, **rest: gymnasium.make("qnet/Network-v0", spec=spec, **rest)],
)
@pytest.mark.parametrize("spec", [TWO_CLASSES, SPECS / "call_centre.yaml"])
def test_its_json_makes_the_same_environment(make, spec):
    def episode(env):
        env.reset(seed=3)
        return [env.step(0 * env.action_space.nvec)[1:4] for _ in range(200)]

    env = make(spec, duration=np.float32(2))
    assert episode(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))) == episode(env)


def test_making_it_with_no_network_says_how_to_give_one():
    with pytest.raises(qnet.InputError, match="spec="):
        gymnasium.make("qnet/Network-v0")


# With preemption, a is alone at load 0.2, and b spends (0.5 + 0.35 / 0.5) / 0.8 in the system.
# Without, Cobham's waits are 0.35 / 0.8 and 0.35 / 0.4. With room for two jobs, of which the second
# gives up at rate 1, the law is (1, 2, 2) / 5.
@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (TWO_CLASSES, 3 * 0.25 + 0.6 * 1.5),
        (TWO_CLASSES | {"preemptive": False}, 3 * 0.2 * 1.4375 + 0.6 * 1.375),
        (
            single(
                arrival_rate=2, capacity=2, rejection_cost=3, abandonment_rate=1, abandonment_cost=5
            ),
            1.2 + 0.4 * 2 * 3 + 0.4 * 5,
        ),
        (  # M/D/1 has 0.45 waiting, and M/M/1 twice that
            single(arrival_rate=0.6, service_distribution="deterministic", waiting_cost=2),
            0.6 + 3 * 0.45,
        ),
        (SHIFTS, 5.2045 + 2 * 9.5 * 0.09568),
    ],
)
def test_rewards_over_time_give_the_known_cost(spec, expected):
    cost = cost_rate(qnet.make_env(spec), [0])
    assert abs(cost.value - expected) < 2 * cost.half_width < 0.2 * expected


def test_episodes_are_truncated_by_time_and_never_terminate():
    env = qnet.make_env(TWO_CLASSES, duration=50)
    env.reset(seed=1)
    time, truncated = 0.0, False
    while not truncated:
        _, _, terminated, truncated, info = env.step([1])
        time += info["elapsed"]
        assert not terminated and truncated == (time >= 50) and info["time"] == time
    assert not env.reset()[0].any()


@pytest.mark.parametrize("name", ["six_class_L7", "fab_line", "call_centre"])
def test_masks_allow_what_can_be_started_and_always_something(name):
    env = qnet.make_env(SPECS / f"{name}.yaml")
    network, sizes = env.network, env.action_space.nvec
    assert sizes.sum() == network.n_activities
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(500):
        jobs, busy = np.split(observation, [network.n_classes])
        busy = busy if busy.size else np.zeros(network.n_activities)
        waiting = jobs - np.bincount(network.activity_class, busy)
        free = network.servers - np.bincount(network.activity_station, busy)
        masks = np.split(env.action_masks(), sizes.cumsum()[:-1])
        for s, mask in enumerate(masks):
            able = [
                free[s] > 0 and waiting[network.class_names.index(c)] > 0 for c in env.choices[s]
            ]
            assert mask.tolist() == able if any(able) else mask.sum() == 1
        action = env.action_space.sample(tuple(mask.astype(np.int8) for mask in masks))
        observation = env.step(action)[0]
        assert observation in env.observation_space


def test_a_station_rests_only_where_the_spec_allows():
    assert qnet.make_env(TWO_CLASSES).choices == (("a", "b"),)
    env = qnet.make_env(TWO_CLASSES | {"idling": True})
    assert env.choices == (("a", "b", None),)
    env.reset(seed=0)
    assert [env.step([2])[0].sum() for _ in range(20)] == list(range(1, 21))


def test_a_slower_station_can_be_given_a_contested_job():
    rates = {"a": {"s1": 3, "s2": 2}, "b": {"s1": 2.9, "s2": 0.1}}
    classes = {name: {"arrival_rate": 0.5, "service_rate": rates[name]} for name in rates}
    env = qnet.make_env({"stations": ["s1", "s2"], "classes": classes})
    jobs, _ = env.reset(seed=0)
    while jobs.tolist() != [1, 1]:
        jobs = env.step([0, 0])[0]
    twin = copy.deepcopy(env)
    assert env.step([1, 0])[4]["elapsed"] == pytest.approx(1 / (1 + 2.9 + 2))
    assert twin.step([0, 0])[4]["elapsed"] == pytest.approx(1 / (1 + 3 + 0.1))


def test_a_target_wait_changes_no_step():
    def episode(spec):
        env = qnet.make_env(spec)
        env.reset(seed=2)
        return [env.step([0])[1:] for _ in range(50)]

    assert episode(single(arrival_rate=0.5, target_wait=1)) == episode(single(arrival_rate=0.5))


def test_an_episode_ends_with_its_period_and_shows_the_time_and_the_shift():
    env = qnet.make_env(SHIFTS | {"time_unit": "hour"}, duration="480 min")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env)
    for seed in range(5):
        env.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step([0])
            time = (info["time"] + 1e-9) % 8
            assert observation in env.observation_space
            assert (observation[2], observation[-1]) == (int(6 * time), [3, 7, 8, 4][int(time / 2)])
        assert info["time"] == pytest.approx(8, abs=1e-9)
    assert qnet.make_env(SHIFTS).duration % 8 == 0


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_clocks_even_as_the_queue_outgrows_its_room(twin_of):
    spec = single(arrival_rate=0.9, service_distribution={"type": "lognormal", "cv": 2})
    env = qnet.make_env(spec | {"idling": True, "preemptive": True})
    env.reset(seed=0)
    for _ in range(30):
        env.step([0])
    twin, actions = twin_of(env), [[1]] * 600 + [[0]] * 100
    assert [env.step(a)[1:] for a in actions] == [twin.step(a)[1:] for a in actions]
    assert env.step([0])[0][0] > 400


def test_bad_input_is_refused(monkeypatch):
    env = qnet.make_env(TWO_CLASSES)
    with pytest.raises(ResetNeeded):
        env.step([0])
    env.reset()
    for action in ([2], [-1], [0, 0], [0.5], "a"):
        with pytest.raises(qnet.InputError, match="action"):
            env.step(action)
    for duration in (0, float("nan"), "long"):
        with pytest.raises(qnet.InputError, match="duration"):
            qnet.make_env(TWO_CLASSES, duration=duration)
    monkeypatch.setattr("qnet.environment.making.find_spec", lambda name: None)
    with pytest.raises(qnet.InputError, match='extra "gym"'):
        qnet.make_env(TWO_CLASSES)
