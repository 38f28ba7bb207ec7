import numpy as np
import pytest
from random_layers import value_at
from random_networks import network_of, two_classes

import qnet
from qnet.analysis.network import analysis_of
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.paper.episodes import evaluate_episode, run_episode
from qnet.learn.ppo.rollout import walk
from qnet.learn.ppo.start import prepare
from qnet.learn.ppo.trainer import Trainer
from qnet.learn.presets import hyperparameters_from
from qnet.model.features import table_of
from qnet.model.table import PRESENT
from qnet.policies.perceptron import outputs_of
from qnet.runs.files import read_arrays
from qnet.runs.folder import open_run
from qnet.shipped_files import SPECS

QUICK = {"workers": 1, "precision": 0.05}


# For two_classes() the cmu rule is optimal, and this is its cost by the priority formula.
OPTIMUM = 4 * 3 / 7 + 15 / 14


def exact_cost(run):
    return qnet.evaluate(run, method="exact", workers=1).average_cost


@pytest.mark.parametrize(("time", "money"), [(1, 1), (3e7, 1e-6)])
def test_it_finds_the_cmu_rule_in_any_units(folder, time, money):
    result = qnet.train(
        two_classes(time, money), iterations=40, chains=128, actor_rate=1e-3, **QUICK
    )
    assert exact_cost(result.run) == pytest.approx(OPTIMUM * money, rel=2e-3)
    assert result.learner == "ppo" and "tied_with_rule" in result.warning_codes
    last = open_run(result.run).read_curve()[-1]
    assert last.keys() >= {"cost", "kl", "clip_fraction", "entropy", "critic_error"}


def test_with_every_feature_at_once_it_nears_the_optimum(folder):
    spec = {
        "stations": {"pool": {"servers": 2}, "expert": {"servers": 1}},
        "preemptive": False,
        "idling": True,
        "classes": {
            "a": {"arrival_rate": 1.2, "service_rate": {"pool": 1, "expert": 0.3}, "capacity": 6}
            | {"rejection_cost": 0},
            "b": {"arrival_rate": 0.5, "service_rate": {"pool": 0.2, "expert": 1.5}, "capacity": 4}
            | {"rejection_cost": 9, "abandonment_rate": 0.3, "abandonment_cost": 6},
        },
        "routing": {"a": {"b": 0.2}},
    }
    result = qnet.train(spec, iterations=120, chains=128, actor_rate=1e-3, **QUICK)
    optimum = qnet.solve(spec, workers=1).average_cost
    assert exact_cost(result.run) < 1.01 * optimum < 0.97 * result.best_rule_cost


def test_the_first_policy_is_stable_where_pr_is_not(here):
    network = network_of([0.8, 0.8], [[1, 0.1], [0.1, 1]])
    assert prepare(network, hyperparameters_from({}), here).chains.slots[:, PRESENT].mean() < 12


def test_resuming_on_other_workers_gives_the_uninterrupted_result(folder):
    def interrupt(text):
        if text.startswith("iteration 11 "):
            raise KeyboardInterrupt

    settings = {"iterations": 20, "chains": 32, "seed": 3, "precision": 0.05}
    whole = qnet.train(two_classes(), "whole", workers=1, **settings)
    with pytest.raises(KeyboardInterrupt, match="--name cut --resume"):
        qnet.train(two_classes(), "cut", workers=1, progress=interrupt, **settings)
    with pytest.raises(qnet.InputError, match="--seed differs"):
        qnet.train(name="cut", resume=True, seed=4)
    resumed = qnet.train(name="cut", resume=True, workers=2, precision=0.05)
    assert resumed.average_cost == whole.average_cost
    first, second = (read_arrays(open_run(name).stage_file(20)) for name in ("whole", "cut"))
    assert all(np.array_equal(first[key], second[key]) for key in first)
    assert [row["iteration"] for row in open_run("cut").read_curve()] == list(range(1, 21))


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "amp", "cycles": 1500},
        {"algorithm": "discounted", "steps": 2000, "extra_steps": 500, "gamma": 0.99},
    ],
)
def test_the_papers_algorithms_learn(folder, settings):
    speed = {
        "iterations": 30,
        "chains": 4,
        "minibatch": 256,
        "actor_rate": 3e-3,
        "critic_rate": 3e-3,
    }
    result = qnet.train(two_classes(), evaluate_every=15, **speed, **settings, **QUICK)
    assert exact_cost(result.run) < 1.02 * OPTIMUM
    curve = [row for row in open_run(result.run).read_curve() if "evaluated_cost" in row]
    assert [row["iteration"] for row in curve] == [1, 15, 30]
    assert curve[0]["evaluated_cost"] > 1.1 * curve[-1]["evaluated_cost"]


@pytest.mark.parametrize("algorithm", ["default", "amp"])
def test_exported_arrays_compute_what_tensorflow_fitted(here, algorithm):
    network, hparams = (
        qnet.load(SPECS / "crisscross_IM.yaml").network,
        hyperparameters_from({"algorithm": algorithm}),
    )
    start = prepare(network, hparams, here)
    trainer, rng = Trainer.fresh(network, hparams, start, here), np.random.default_rng(0)
    actor, critic, counts = trainer._method.actor, trainer._method.critic, start.counts[::1000]
    z, h = (
        rng.normal(0, 0.2, adam.state[0].shape).astype("f")
        for adam in (trainer._actor, trainer._critic)
    )
    assert outputs_of(actor.export(z), counts) == pytest.approx(
        actor.outputs(z, counts).numpy(), abs=1e-4
    )
    values = np.array([value_at(critic.export(h), row) for row in counts]) / start.scales.value
    assert values == pytest.approx(critic.values(h, counts).numpy(), abs=1e-4)


def test_an_episodes_drift_is_the_mean_change_along_its_uniformized_steps(here):
    """On the N-model, where a contested job must go to the faster station."""
    network, hparams = (
        qnet.load(SPECS / "nmodel.yaml").network,
        hyperparameters_from({"algorithm": "discounted"}),
    )
    trainer = Trainer.fresh(network, hparams, prepare(network, hparams, here), here)
    trainer._critic.state[0] += np.random.default_rng(0).normal(
        0, 0.3, trainer._critic.state[0].shape
    )
    episode = run_episode(
        network, trainer.actor(), hparams, table_of(network).initial(), trainer.chains.rngs[0]
    )
    seen = evaluate_episode(network, trainer.actor(), trainer.value_function(), episode)
    last_job = episode.states[episode.path[:-1], 0] == 1
    assert episode.served[last_job, 0].all() and not episode.served[last_job, 1].any()
    changes = np.diff(seen.values[episode.path]) * analysis_of(network).uniformization_rate
    for drifts in seen.drifts, seen.drawn_drifts:  # a martingale difference is orthogonal to them
        products = (changes - drifts) * drifts
        assert (
            abs(products.mean())
            < 4 * products.std() / np.sqrt(len(products))
            < 0.5 * np.mean(drifts**2)
        )


@pytest.mark.parametrize(
    ("spec", "settings", "complaint"),
    [
        ("six_class_L4", {"algorithm": "amp"}, "use --algorithm discounted"),
        ("call_centre", {"algorithm": "discounted"}, '"servers", "preemptive: false"'),
        ("nmodel", {"algorithm": "discountd"}, 'did you mean "discounted"'),
        ("nmodel", {"clip": 2}, "--clip must be a number, above 0 and below 1"),
    ],
)
def test_what_cannot_be_done_is_refused_and_leaves_no_run(folder, spec, settings, complaint):
    with pytest.raises(qnet.InputError, match=complaint):
        qnet.train(SPECS / f"{spec}.yaml", workers=1, **settings)
    assert not list(folder.glob("runs/*"))


def test_a_weight_that_is_no_number_sets_training_back(folder, monkeypatch):
    fit = Trainer._fit_critic

    def poisoned(self, data, *rest):
        if self.iteration == 3:
            data.columns[2][0] = np.nan
        return fit(self, data, *rest)

    monkeypatch.setattr(Trainer, "_fit_critic", poisoned)
    result = qnet.train(two_classes(), "nan", iterations=5, chains=32, **QUICK)
    assert (result.setbacks, result.iterations) == (1, 5) and "diverged" in result.warning_codes
    assert [row.get("set_back_to") for row in open_run("nan").read_curve()[1:4]] == [None, 0, None]
    assert np.isfinite(result.learned_cost)


@pytest.mark.parametrize(("fee", "optimum"), [(0, 3), (30, 10)])
def test_it_leaves_a_class_full_only_where_that_is_cheaper(folder, no_baselines, fee, optimum):
    """Served, the jobs cost about 10 downstream. Held, they cost 3, and 0.5 fees a unit of time."""
    gate = {"station": "s", "arrival_rate": 0.5, "service_rate": 20, "capacity": 3}
    spec = {
        "stations": ["s", "t"],
        "classes": {
            "gate": gate | {"rejection_cost": fee},
            "dear": {"station": "t", "service_rate": 1, "holding_cost": 10},
        },
        "routing": {"gate": {"dear": 1}},
        "idling": True,
        "preemptive": True,
    }
    result = qnet.train(spec, iterations=8, chains=32, **QUICK)
    assert result.average_cost == pytest.approx(optimum, rel=0.1)


@pytest.mark.parametrize(("settings", "iterations"), [({}, 24 + 2 + 24), ({"iterations": 80}, 80)])
def test_a_level_cost_hastens_the_rest_of_the_schedule(folder, monkeypatch, settings, iterations):
    """From three tenths it is four times as fast until the rates fall, and then twice."""
    monkeypatch.setattr(Hyperparameters, "length_on", lambda *_: 80)
    monkeypatch.setattr("qnet.learn.training_run.has_levelled_off", lambda c, _: len(c) >= 23)
    monkeypatch.setattr("qnet.learn.stages.screen", lambda *_: qnet.Estimate(3.0, 0.0))
    monkeypatch.setattr("qnet.learn.stages.stage_before_a_rise", lambda *_: None)
    curve = open_run(qnet.train(two_classes(), chains=32, **settings, **QUICK).run).read_curve()
    assert (len(curve), sum("screened_cost" in row for row in curve)) == (iterations, 3)


def test_a_stage_from_before_a_rise_is_kept_if_it_screens_lower(folder, monkeypatch):
    costs = (qnet.Estimate(cost, 0.1) for cost in (5.0, 5.0, 5.0, 3.0))
    monkeypatch.setattr("qnet.learn.stages.screen", lambda *_: next(costs))
    monkeypatch.setattr("qnet.learn.stages.stage_before_a_rise", lambda *_: 8)
    run = open_run(qnet.train(two_classes(), chains=32, iterations=20, **QUICK).run)
    assert run.record["kept_iteration"] == 8
    assert run.policy_file.read_bytes() == run.stage_file(8).read_bytes()


def test_a_walk_that_was_made_ahead_is_the_one_that_is_used(here, monkeypatch):
    network, hparams = qnet.load(two_classes()).network, hyperparameters_from({"chains": 32})
    trainer, walks = Trainer.fresh(network, hparams, prepare(network, hparams, here), here), []
    monkeypatch.setattr(
        "qnet.learn.ppo.rollout.walk", lambda *given: walks.append(1) or walk(*given)
    )
    for _ in range(3):
        trainer.iterate(0.0)
    assert len(walks) == 4
