import numpy as np
import pytest
from random_networks import network_of

from qnet.estimate import Estimate
from qnet.learn.ppo.visited_bounds import VisitedBounds
from qnet.learn.selection import select
from qnet.learn.stages import stage_before_a_rise


def test_the_last_stage_is_kept_unless_another_is_clearly_safer():
    assert select([Estimate(9.9, 0.1), Estimate(10.0, 0.1)]) == 1
    assert select([Estimate(9.8, 0.1), Estimate(10.0, 0.1)]) == 0
    assert select([Estimate(10.0, 0.1), Estimate(14.0, 6.0)]) == 0
    assert select([Estimate(8.0, 6.0), Estimate(10.0, 0.1)]) == 1


def test_among_equal_stages_a_plain_screen_seldom_drops_the_last():
    """A queue's batches are skewed, so a low mean comes with a narrow interval."""
    batches = np.random.default_rng(0).lognormal(0, 0.5, (400, 5, 20))
    half_widths = 2.09 * batches.std(axis=2, ddof=1) / 20**0.5
    screens = [
        list(map(Estimate, *pair)) for pair in zip(batches.mean(axis=2), half_widths, strict=True)
    ]
    assert np.mean([select(costs, plain=True) < 4 for costs in screens]) < 0.08
    assert select([Estimate(10, 0.3), Estimate(12, 0.3), Estimate(11, 0.3)], plain=True) == 0


def test_chains_caught_resting_do_not_soon_raise_the_resting_limit():
    network = network_of([1], [[1]], servers=[10], preemptive=False, idling=True)
    seen = before = VisitedBounds(np.zeros(3), np.array([10.0]))
    caught = np.tile([50, 0, 10], (100, 4, 1))  # waiting, busy and free
    for _ in range(10):
        seen = seen.after(network, caught)
    assert before.resting_limit < seen.resting_limit < 2 * before.resting_limit
    assert (seen.handover > caught).all()


@pytest.mark.parametrize(
    ("costs", "stage"),
    [
        ([9, 8, 7, 6, 5, 5], None),
        ([1, 2, 3, 6, 5, 5.01], None),
        ([9, 8, 7, 5, 5.2, 6], 40),
        ([5, 6], None),
    ],
    ids=["falling", "filling, and then level", "rising late", "short"],
)
def test_an_earlier_stage_is_screened_only_after_a_rise(costs, stage):
    curve = [{"cost": cost} for cost in costs for _ in range(10)]
    assert stage_before_a_rise(curve, range(10, len(curve) + 1, 10)) == stage
