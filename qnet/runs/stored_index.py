"""An index as plain arrays. Its weights go by the names of the features."""

import math

import numpy as np

from qnet.model.network import Network
from qnet.policies.dispatching import ROUTES
from qnet.policies.features import features_of
from qnet.policies.index import Index
from qnet.policies.junctions import Dispatching
from qnet.runs.files import Arrays


def index_arrays(index: Index) -> Arrays:
    dispatching = index.dispatching
    return {
        "features": np.array(list(index.weights), np.str_),
        "weights": np.array(list(index.weights.values()), np.float64),
        "biases": index.biases,
        "by_age": index.by_age,
        "handover": float(index.handover),
        "route": dispatching.route,
        "admit": np.array(list(dispatching.admit.items()), np.int64).reshape(-1, 2),
        "least_batch": np.array(list(dispatching.least_batch.items()), np.int64).reshape(-1, 2),
        "first": np.array(dispatching.first, np.int64),
    }


def index_from(arrays: Arrays, network: Network) -> Index:
    """Raises ValueError if they do not fit the network."""
    names, known = arrays["features"].tolist(), features_of(network).by_name
    weights, biases = (arrays[key].astype(np.float64) for key in ("weights", "biases"))
    if not isinstance(names, list) or any(name not in known for name in names):
        raise ValueError("it names a feature that there is not")
    if weights.shape != (len(names),) or biases.shape != (network.n_activities,):
        raise ValueError("its arrays do not fit the spec")
    if not np.isfinite([*weights, *biases]).all() or math.isnan(float(arrays["handover"])):
        raise ValueError("a weight is not a finite number")
    dispatching = Dispatching(
        ROUTES[[*ROUTES].index(arrays["route"].item())],
        _counts(arrays, "admit", network.n_places),
        _counts(arrays, "least_batch", network.n_classes),
        first=tuple(np.array(arrays.get("first", ()), np.int64).ravel().tolist()),
    )
    if not set(dispatching.first) <= set(range(network.n_classes)):
        raise ValueError("its first classes do not fit the spec")
    by_age, handover = bool(arrays["by_age"]), float(arrays["handover"])
    return Index(
        dict(zip(names, weights.tolist(), strict=True)), biases, by_age, dispatching, handover
    )


def _counts(arrays: Arrays, key: str, places: int) -> dict[int, int]:
    counts = dict(arrays[key].astype(np.int64).tolist())
    if any(not 0 <= place < places or count < 0 for place, count in counts.items()):
        raise ValueError(f"its {key} does not fit the spec")
    return counts
