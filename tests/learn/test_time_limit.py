"""Training that has too little time, and options that do nothing, say so."""

import sys

import numpy as np
import pytest
from random_networks import two_classes

import qnet
from qnet.learn.ppo.rollout import walk
from qnet.learn.ppo.start import prepare
from qnet.learn.presets import PRESETS, hyperparameters_from, unheeded_settings
from qnet.model.table import PRESENT

QUICK = {"workers": 1, "precision": 0.05, "chains": 32}
# It takes about 10^9 events to settle. With a capacity, it has no heavy-traffic law to start from.
NEARLY_FULL = two_classes(arrival_rate=0.49995, capacity=10**6, rejection_cost=0)


def said(words, warnings):
    return sum(words in warning for warning in warnings)


def test_a_run_that_hardly_trained_says_so_and_asks_for_no_finer_measurement(folder):
    """Two like classes: every policy ties with every rule."""
    spec = two_classes(holding_cost=1)
    result = qnet.train(spec, minutes=1e-4, idling_penalty=2, **QUICK)
    assert result.iterations == 1
    assert said("hardly trained", result.warnings) == 1 and not said("--precision", result.warnings)
    assert said("--idling-penalty has no effect", result.warnings)
    assert result.fallback_share == result.measurement.fallback_share is not None
    assert said("hardly trained", qnet.evaluate(result.run, events=10**4, workers=1).warnings) == 1


def test_a_network_that_cannot_settle_in_time_is_trained_and_measured_all_the_same(
    folder, monkeypatch
):
    def bounded(network, policy, chains, skipped, *rest):
        assert skipped < 10**8, "this walk cannot be stopped in time"
        return walk(network, policy, chains, skipped, *rest)

    for name, module in list(sys.modules.items()):
        if name.startswith("qnet.learn.") and vars(module).get("walk") is walk:
            monkeypatch.setattr(module, "walk", bounded)
    monkeypatch.setattr("qnet.learn.stages.screen", None)  # it would take hours
    lines = []
    result = qnet.train(NEARLY_FULL, algorithm="ppo", minutes=0.05, progress=lines.append, **QUICK)
    assert said("warming up for at most", lines) and said("%, about", lines)
    assert not result.settled and said("the figures have not settled", result.warnings) == 1
    assert said("trained on queues that had not settled", result.warnings)
    assert not said("the learned policy is", result.warnings)


def test_near_a_load_of_one_the_chains_start_from_the_heavy_traffic_law(here):
    start = prepare(qnet.load(two_classes(arrival_rate=0.49995)).network, PRESETS["default"], here)
    assert start.settled
    assert start.chains.slots[:, PRESENT].mean() == pytest.approx(9999, rel=0.15)


def test_a_warm_up_that_has_its_time_does_not_depend_on_the_clock(here, monkeypatch):
    network = qnet.load(two_classes(arrival_rate=0.47)).network
    first = prepare(network, hyperparameters_from({}), here)
    monkeypatch.setattr("qnet.learn.ppo.warm_up._ROUND_SECONDS", 0)
    second = prepare(network, hyperparameters_from({"minutes": 100}), here)
    assert first.settled and second.settled
    assert np.array_equal(first.chains.slots, second.chains.slots)
    assert first.chains.slots[:, PRESENT].mean() == pytest.approx(0.94 / 0.06, rel=0.3)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"gamma": 0.9, "width": 8}, "--gamma"),
        ({"algorithm": "amp", "entropy": 0.5, "td_lambda": 0.5}, "--entropy"),
        ({"algorithm": "regenerative", "td_lambda": 0.5}, "--td-lambda"),
        ({"algorithm": "amp", "steps": 50_000}, "--steps"),
    ],
)
def test_an_option_that_has_no_effect_says_so(options, idle):
    hparams = hyperparameters_from(options)
    (warning,) = unheeded_settings(options, hparams, qnet.load(two_classes()).network)
    assert warning.startswith(f"{idle} has no effect")
    assert (hparams.gamma, hparams.entropy) == (1, PRESETS[hparams.algorithm].entropy)
