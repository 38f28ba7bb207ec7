import numpy as np
import pytest

import qnet
from qnet.learn.presets import hyperparameters_from

QUEUE = {
    "stations": ["s"],
    "classes": {"a": {"station": "s", "arrival_rate": 1, "service_rate": 2}},
}


def test_a_whole_float_is_a_whole_number():
    whole = qnet.baseline("cmu", QUEUE, events=100_000, seed=3, batches=20, workers=1)
    floats = qnet.baseline("cmu", QUEUE, events=1e5, seed=np.float32(3), batches=20.0, workers=1.0)
    assert (floats.average_cost, floats.events) == (whole.average_cost, 100_000)
    iterations = hyperparameters_from({"iterations": 1e2}).iterations
    assert type(floats.details["seed"]) is type(iterations) is int


@pytest.mark.parametrize("events", [1e5 + 0.5, np.inf, np.nan, True, "many"])
def test_anything_else_is_not(events):
    with pytest.raises(qnet.InputError, match="--events must be a whole number"):
        qnet.baseline("cmu", QUEUE, events=events)
