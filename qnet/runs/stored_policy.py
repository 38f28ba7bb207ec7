"""Policies as plain arrays. Kernels do not check bounds, so what is read is checked in full."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.counts import count_size, empty_counts, output_size
from qnet.policies.index import Index, index_policy
from qnet.policies.lookup import Lookup, SparseLookup, lookup_policy, state_slots
from qnet.policies.neural import Actor, neural_policy
from qnet.policies.perceptron import ACTIVATIONS, FEATURES, Layers
from qnet.policies.policy import Decisions, Policy
from qnet.runs.files import Arrays, damaged_if_unfit, read_arrays, write_arrays
from qnet.runs.folder import Run
from qnet.runs.shape import is_far_from, shape_differences
from qnet.runs.stored_index import index_from
from qnet.runs.upgrade import upgraded_actor
from qnet.warning import CodedWarning


def write_actor(file: Path, actor: Actor, decisions: Decisions) -> None:
    arrays = layer_arrays(actor.layers) | {
        "proportional": actor.proportional,
        "handover": actor.handover,
        "outbids": actor.outbids,
        "resting_limit": actor.resting_limit,
        "staying": actor.staying,
        "ramps": actor.ramps,
        "decisions": decisions,
    }
    write_arrays(file, arrays)


def layer_arrays(layers: Layers) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "features": np.array(layers.features),
        "activation": layers.activation,
    }
    for depth, (weights, biases) in enumerate(zip(layers.weights, layers.biases, strict=True)):
        arrays |= {f"weights_{depth}": weights, f"biases_{depth}": biases}
    return arrays


def write_table(file: Path, table: Lookup | SparseLookup, network: Network) -> None:
    arrays = table._asdict()
    del arrays["fallback"]  # it follows the spec that is run
    if isinstance(table, SparseLookup):
        arrays["slots"] = _slot_names(network)  # which outlast their numbers
    write_arrays(file, arrays)


def _slot_names(network: Network) -> list[str]:
    table = table_of(network)
    return [table.slots[slot].name for slot in state_slots(table)]


def read_policy(run: Run, network: Network, stage: int | None = None) -> Policy:
    """The run's learned or optimal policy, or that of an earlier stage, for this network."""
    by_index = stage is None and run.learned_by == "index"
    file = _policy_file(run, network, stage, run.index_file if by_index else run.policy_file)
    arrays = read_arrays(file)
    with damaged_if_unfit(file):
        if by_index:
            policy = index_policy(network, index_from(arrays, network), run.name)
        elif run.record["kind"] == "optimal":
            read = _list if "states" in arrays else _table
            policy = replace(lookup_policy(read(arrays, network)), name=run.name)
        else:
            policy = _neural(arrays, network, run)
    return replace(policy, warnings=policy.warnings + tuple(_doubts(run, network)))


def read_index(run: Run, network: Network) -> Index:
    arrays = read_arrays(file := _policy_file(run, network, None, run.index_file))
    with damaged_if_unfit(file):
        return index_from(arrays, network)


def read_actor(run: Run, network: Network, stage: int | None = None) -> Actor:
    """Of a trained run."""
    arrays = read_arrays(file := _policy_file(run, network, stage, run.policy_file))
    with damaged_if_unfit(file):
        return _actor(arrays, network, run)


def _doubts(run: Run, network: Network) -> Iterator[CodedWarning]:
    yield from run.warnings
    if run.record["kind"] == "trained" and "result" not in run.record:
        cause = f"{run.name} is not finished, and a rule may do better"
        yield CodedWarning("unfinished_run", cause, f"continue it with {run.resume_command}")
    yield from doubts_about_spec(run, network)


def doubts_about_spec(run: Run, network: Network) -> Iterator[CodedWarning]:
    if (features := run.record.get("features")) and not network.features:
        cause = f"{run.name} was made with {features}, which no run stores"
        yield CodedWarning("other_spec", cause, "give its spec")
    if network is not run.spec.network and is_far_from(run.spec.network, network):
        yield CodedWarning(
            "other_spec",
            f"this spec is much larger or busier than that of {run.name}, so the policy will meet "
            "states that it was not made for",
            "make a run for this spec",
        )


def refuse_other_shape(run: Run, network: Network) -> None:
    is_table = run.record["kind"] == "optimal"
    made_for = replace(run.spec.network, features=network.features)
    differences = shape_differences(made_for, network, same_sizes=is_table)
    if not is_table and (run.holds_rule or run.learned_by == "index"):  # any servers suit those
        differences = [text for text in differences if not text.startswith("pools:")]
    if differences:
        raise InputError(
            f"the policy of {run.name} is for a network of another shape ({'; '.join(differences)})"
            "; only rates and costs may differ, so make a run for this spec"
        )


def _policy_file(run: Run, network: Network, stage: int | None, last: Path) -> Path:
    refuse_other_shape(run, network)
    if stage is None:
        is_unfinished = run.record["kind"] == "trained" and "result" not in run.record
        if is_unfinished and not last.exists():
            raise InputError(
                f"{last} is missing, so training had not begun; "
                f"continue it with {run.resume_command}"
            )
        return last
    if stage not in run.stages():
        saved = ", ".join(map(str, run.stages())) or "none"
        raise InputError(f"--stage: {run.name} has no stage {stage}; its saved stages are: {saved}")
    return run.stage_file(stage)


def _table(arrays: Arrays, network: Network) -> Lookup:
    allocations, *rest = (arrays[key] for key in Lookup._fields[:-1])
    table = Lookup(
        np.array(allocations, np.int32, order="C"), *(np.array(array, np.int64) for array in rest)
    )
    shapes = [(network.n_classes,), (network.n_classes,), (network.n_activities,)]
    if [array.shape for array in table[1:4]] != shapes or table.patterns.ndim != 1:
        raise ValueError("its arrays do not fit the spec")
    rows = len(table.patterns) * math.prod(edge + 1 for edge in table.edges.tolist())
    if not rows or table.edges.min() < 0 or allocations.shape != (rows, network.n_activities):
        raise ValueError("its table has the wrong size")
    return table


def _list(arrays: Arrays, network: Network) -> SparseLookup:
    slots = state_slots(table_of(network))
    if arrays["slots"].tolist() != _slot_names(network):
        raise ValueError("its states are not those of the spec")
    rows, classes = arrays["states"].shape[:1], (network.n_classes,)
    columns = network.n_activities + bool(table_of(network).junctions)
    signed = np.isin(slots, list(table_of(network).declared_sums))  # a station can be overfull
    table = SparseLookup(
        allocations=_counts(arrays, "allocations", (*rows, columns), np.int32),
        edges=_counts(arrays, "edges", classes, np.int64),
        reach=_counts(arrays, "reach", classes, np.int64),
        states=_counts(arrays, "states", (*rows, len(slots)), np.int32, signed),
        slots=slots,
    )
    steps = np.diff(table.states, axis=0)
    if (steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)] <= 0).any():
        raise ValueError("its states are out of order")
    return table


def _counts(
    arrays: Arrays, key: str, shape: tuple[int, ...], dtype: Any, signed: Any = False
) -> NDArray[Any]:
    array = arrays[key]
    if array.shape != shape or not array.size:
        raise ValueError(f"the size of its {key} does not fit the spec")
    if (
        array.dtype.kind not in "iu"
        or ((array < 0) & ~np.asarray(signed)).any()
        or abs(array).max() > np.iinfo(dtype).max
    ):
        raise ValueError(f"its {key} must be counts")
    return np.array(array, dtype, order="C")


def _neural(arrays: Arrays, network: Network, run: Run) -> Policy:
    actor = _actor(arrays, network, run)
    for decisions in get_args(Decisions):
        if decisions == str(arrays["decisions"]):
            return neural_policy(network, actor, run.name, decisions)
    raise ValueError("its way of deciding is unknown")


def _actor(arrays: Arrays, network: Network, run: Run) -> Actor:
    arrays = upgraded_actor(arrays)
    layers = read_layers(arrays, count_size(network), output_size(network))
    handover = np.broadcast_to(arrays["handover"], count_size(network)).astype(np.float64)
    # Free servers and room left grow with a pool or a capacity, though the queues do not.
    own = replace(run.spec.network, features=network.features)  # a run stores none
    new, old = (empty_counts(n)[: len(handover)] for n in (network, own))
    handover += np.maximum(new - old, 0)
    limit = np.broadcast_to(arrays["resting_limit"], network.n_activities).astype(np.float64)
    staying = np.broadcast_to(arrays["staying"], network.n_activities).astype(np.float64)
    if not np.isfinite(staying).all():
        raise ValueError("a weight is not a finite number")
    proportional, outbids = bool(arrays["proportional"]), bool(arrays["outbids"])
    return Actor(
        layers,
        proportional,
        handover,
        outbids,
        limit,
        staying,
        read_ramps(network, arrays["ramps"]),
    )


def read_ramps(network: Network, stored: Any) -> NDArray[np.float64]:
    """Raises ValueError unless they fit."""
    shape = len(table_of(network).options), network.n_classes + 1
    if not np.isfinite(stored).all() or np.shape(stored) not in ((), shape):
        raise ValueError("its ramps do not fit the spec")
    return np.broadcast_to(stored, shape).astype(np.float64)


def read_layers(arrays: Arrays, counts: int, outputs: int) -> Layers:
    depths = range(sum(key.startswith("weights_") for key in arrays))
    layers = Layers(
        features=tuple(map(str, arrays["features"])),
        activation=str(arrays["activation"]),
        weights=tuple(arrays[f"weights_{depth}"].astype(np.float32) for depth in depths),
        biases=tuple(arrays[f"biases_{depth}"].astype(np.float32) for depth in depths),
    )
    runs = [FEATURES[first:last] for last in range(1, len(FEATURES) + 1) for first in range(last)]
    if layers.features not in runs or layers.activation not in ACTIVATIONS:
        raise ValueError("its features or its activation are unknown")
    width = counts * len(layers.features)
    for weights, biases in zip(layers.weights, layers.biases, strict=True):
        if biases.ndim != 1 or not biases.size or weights.shape != (width, len(biases)):
            raise ValueError("its layers do not fit together")
        if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
            raise ValueError("a weight is not a finite number")
        width = len(biases)
    if len(layers.weights) < 2 or width != outputs:
        raise ValueError("its outputs do not match the spec's activities")
    return layers
