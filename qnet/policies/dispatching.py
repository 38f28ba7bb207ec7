"""The options that any rule takes: --route, --admit, --least-batch, --keep-setup and --first."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, get_args

from qnet.analysis.network import analysis_of
from qnet.errors import InputError, suggest
from qnet.model.network import Network
from qnet.policies.junctions import Dispatching, Route
from qnet.policies.policy import Policy
from qnet.settings import whole
from qnet.spec.scalars import parse_word

DISPATCHING = "route", "admit", "least_batch", "keep_setup", "first"
ROUTES: tuple[Route, ...] = get_args(Route)


def with_dispatching(network: Network, policy: Policy, dispatching: Dispatching) -> Policy:
    """Its options then repeat them too."""
    names = network.place_names
    options = {
        "route": dispatching.route if dispatching.route != Dispatching.route else None,
        "admit": {names[place]: n for place, n in dispatching.admit.items()},
        "least_batch": {names[j]: n for j, n in dispatching.least_batch.items()},
        "keep_setup": dispatching.keep_setup,
        "first": by_product(network, dispatching.first),
    }
    own = {key: value for key, value in policy.options.items() if key not in DISPATCHING}
    return replace(
        policy, dispatching=dispatching, options=own | {k: v for k, v in options.items() if v}
    )


def by_product(network: Network, classes: tuple[int, ...]) -> list[str]:
    whole = {name: steps for name, steps in network.products.items() if set(steps) <= set(classes)}
    covered = {j for steps in whole.values() for j in steps}
    return [*whole, *(network.class_names[j] for j in classes if j not in covered)]


def read_dispatching(network: Network, options: Mapping[str, Any]) -> Dispatching:
    route: Any = parse_word(str(options.get("route", Dispatching.route)), "--route", ROUTES)
    analysis = analysis_of(network)
    if "route" in options and not analysis.destinations:
        raise InputError("--route is for a spec with a junction (send_to); drop it")
    admit = {
        _refusing_place(network, name): _count(limit, f"--admit: {name}", 0, 10**9)
        for name, limit in _items(options, "admit", "--admit")
    }
    least = {}
    for name, size in _items(options, "least_batch", "--least-batch"):
        j = network.class_index(name, "--least-batch")
        if (largest := int(analysis.largest_batches[j])) == 1:
            raise InputError(f'--least-batch: class "{name}" has no batch_size; drop it')
        least[j] = _count(size, f"--least-batch: {name}", int(analysis.least_batches[j]), largest)
        if least[j] > analysis.least_batches[j] and not network.idling:
            raise InputError(
                "--least-batch rests servers that have work; add idling: true to the spec, or "
                "drop the option"
            )
    if (keep_setup := bool(options.get("keep_setup"))) and not analysis.has_setups:
        raise InputError("--keep-setup is for a spec with set-ups; drop it, or use exhaustive")
    if isinstance(named := options.get("first", ()), str) or not isinstance(named, Iterable):
        raise InputError(f"--first must be a list of classes, not {named!r}")
    first = sorted({j for name in named for j in network.classes_named(name, "--first")})
    return Dispatching(route, admit, least, keep_setup, tuple(first))


def _items(options: Mapping[str, Any], key: str, option: str) -> list[tuple[str, Any]]:
    if not isinstance(given := options.get(key, {}), Mapping):
        raise InputError(f"{option} must map names to numbers of jobs, not be {given!r}")
    return list(given.items())


def _refusing_place(network: Network, name: str) -> int:
    if name not in (names := network.place_names):
        raise InputError(f'--admit: there is no class "{name}"; {suggest(name, names)}')
    if not analysis_of(network).refusing[place := names.index(name)]:
        raise InputError(f'--admit: class "{name}" must take every job; give it may_reject: true')
    return place


def _count(value: Any, place: str, least: int, most: int) -> int:
    if type(count := whole(value)) is not int or not least <= count <= most:
        raise InputError(f"{place} must be a whole number, {least} to {most:,}; it is {value}")
    return count
