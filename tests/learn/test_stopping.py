import numpy as np
import pytest

from qnet.learn.stopping import has_levelled_off


def share_stopped(costs, noise):
    draws = np.random.default_rng(0).normal(0, noise, (200, len(costs)))
    return np.mean([has_levelled_off(costs + each, len(costs) // 3) for each in draws])


@pytest.mark.parametrize("noise", [0, 0.02, 0.6])
def test_a_level_cost_is_seen_through_its_noise_and_a_falling_one_is_not_taken_for_it(noise):
    assert share_stopped(np.full(180, 100.0), noise) > 0.85
    assert share_stopped(np.linspace(103, 100, 180), noise) < 0.01


def test_nothing_is_said_of_a_hump_of_great_noise_or_of_a_few_iterations():
    assert share_stopped(100 + 5 * np.sin(np.linspace(0, np.pi, 180)), 0.1) == 0
    assert share_stopped(np.full(180, 100.0), 5) == 0
    assert not has_levelled_off([100.0] * 30, 10) and not has_levelled_off([100.0] * 50, 20)
