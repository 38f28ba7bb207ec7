import numpy as np
import pytest

import qnet
from qnet.policies.counts import count_size
from qnet.policies.neural import Actor
from qnet.policies.perceptron import Layers
from qnet.runs.folder import create_run
from qnet.runs.stored_policy import write_actor


def fixed_actor(network, scores):
    weights = np.zeros((count_size(network), 1)), np.zeros((1, network.n_activities))
    return Actor(Layers(("log",), "relu", weights, (np.zeros(1), np.array(scores))), False, np.inf)


@pytest.fixture(scope="session")
def awkward_spec():
    classes = {
        "<script>": {"station": "[red]", "arrival_rate": 0.2, "service_rate": 1, "holding_cost": 3},
        "$x_1$": {"station": "[red]", "arrival_rate": 0.6, "service_rate": 2, "capacity": 12},
        "=1+1": {"station": "検査", "arrival_rate": 0.1, "service_rate": 2, "capacity": 2},
    }
    classes = {
        name: job | {"rejection_cost": 0} if "capacity" in job else job
        for name, job in classes.items()
    }
    keys = {"name": "</title><b>", "stations": ["[red]", "検査"], "preemptive": True}
    return qnet.load(keys | {"classes": classes})


@pytest.fixture(scope="session")
def make_run():
    """A run whose policy has these fixed scores, and whose stage 1 has their opposites."""

    def make(path, spec, scores):
        run = create_run(path, "trained", spec, {})
        write_actor(run.policy_file, fixed_actor(spec.network, scores), "greedy")
        write_actor(run.stage_file(1), fixed_actor(spec.network, -np.array(scores)), "greedy")
        evaluated = {"evaluated_cost": 1.8, "evaluated_half_width": 0.1}
        run.write_curve([{"iteration": 1, "cost": 30}, {"iteration": 2, "cost": 2} | evaluated])
        run.update(kept_iteration=2)
        return run

    return make
