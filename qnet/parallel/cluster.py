"""The same units of work on a Ray cluster. Ray runs a bundle again if its worker dies."""

import logging
import os
import signal
import site
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qnet.compiled.cache import cache_folder, own_hash
from qnet.deadline import add_compiling
from qnet.errors import InputError
from qnet.parallel.workers import (
    Result,
    WorkerError,
    Workers,
    answer,
    bundles,
    failure,
    question,
    result_of,
    run_bundle,
    usable_cpus,
)
from qnet.version import __version__

# A cluster that starts empty grows only while tasks wait, so it gets at least so many.
_PARTS_TO_GROW_ON = 16


def open_workers(count: int | None, ray: str | None) -> Workers:
    return Workers(count) if ray is None else RayWorkers(count, ray)


class RayWorkers(Workers):
    """`address` is that of a running cluster, or "local" to start one on this machine.

    A process has one connection to Ray. If the user has made it, it is used and left open.
    """

    are_steady = False

    def __init__(self, count: int | None, address: str) -> None:
        self._ray, self._given = _imported_ray(), count
        with ExitStack() as cleanup:
            if self._ray.is_initialized():
                self._warn_if_elsewhere(address)
            else:
                cleanup.enter_context(_traces_removed())
                self._connect(address, cleanup)
            self._least = 1 if self._cpus() else _PARTS_TO_GROW_ON
            super().__init__(self._parts())
            self._answer = self._ray.remote(_answer_if_alike)
            self._cleanup = cleanup.pop_all()

    def _connect(self, address: str, cleanup: ExitStack) -> None:
        options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        with ExitStack() as starting:
            if address == "local":
                home = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="qnet-"))
                cleanup.enter_context(_on_loopback())
                starting.enter_context(offline(Path(home)))
                options |= {"num_cpus": self._given or usable_cpus(), "include_dashboard": False}
            try:
                self._ray.init(address, **options)
            except (ConnectionError, ValueError, RuntimeError) as error:
                raise InputError(
                    f'--ray: cannot use a cluster at "{address}" ({error}); give HOST:PORT on one '
                    "of its nodes, ray://HOST:10001 on any other machine, or local"
                ) from None
        cleanup.callback(self._ray.shutdown)

    def _warn_if_elsewhere(self, address: str) -> None:
        running = self._ray.get_runtime_context().gcs_address
        if address == "local" and running.startswith(("127.", "[::1]")):
            return
        if address not in ("auto", running):
            warnings.warn(
                f'ray="{address}" has no effect with Ray already connected to {running}, which '
                'gets the work; give ray="auto", or call ray.shutdown() first',
                stacklevel=5,  # the caller of train, baseline and so on
            )

    def _cpus(self) -> int:
        return int(self._ray.cluster_resources().get("CPU", 0))

    def _parts(self) -> int:
        return self._given or max(self._cpus(), self._least)

    def start(self, units: int) -> None:
        """The cluster keeps its own processes."""

    def close(self) -> None:
        self._cleanup.close()

    def map(
        self, function: Callable[..., Result], units: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Units travel as bytes, since Ray would make their arrays read-only."""
        parts = bundles(len(units), max(self.count, self._cpus()))
        questions = (question(run_bundle, (function, units[part])) for part in parts)
        replies = [self._answer.remote(_release(), message) for message in questions]
        try:
            self.count = self._parts()  # the cluster may have grown
            answers = [result_of(reply) for reply in self._ray.get(replies)]
            add_compiling(max((seconds for _, seconds in answers), default=0.0))
            return [each for results, _ in answers for each in results]
        except self._ray.exceptions.RayError as error:
            raise WorkerError(
                "the Ray cluster could not run the work; check that every node has this version "
                f"of qnet and enough memory. Ray says: {str(error).strip().splitlines()[-1]}"
            ) from None


def _release() -> str:
    return f"{__version__} (code {own_hash()})"


def _answer_if_alike(release: str, message: bytes) -> bytes:
    """Other code could give other numbers in silence. Each bundle asks, since nodes come and go."""
    if release == _release():
        return answer(message)
    complaint = f"a node of the Ray cluster has qnet {_release()}, and this machine has {release}"
    return failure(WorkerError(f"{complaint}; install the same on every node"))


@contextmanager
def _traces_removed() -> Iterator[None]:
    """Undo what `ray.init` does to a process and `ray.shutdown` leaves."""
    logger, handler = logging.getLogger("ray"), signal.getsignal(signal.SIGTERM)
    level = logger.level
    try:
        with _restored("PYTHONBREAKPOINT"):
            yield
    finally:
        logger.setLevel(level)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Ray reads its variable for this only at import, so a running process needs telling."""
    constants = _imported_ray()._private.ray_constants
    before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def offline(home: Path) -> Iterator[None]:
    """The environment in which a new cluster binds to loopback and contacts no other host.

    Even with usage reporting off, Ray asks the cloud providers' metadata services where it is,
    unless its home folder holds a cluster configuration. So it gets a home with an empty one.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    variables = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this selects loopback
        "QNET_CACHE": str(cache_folder().parent),
        "PYTHONUSERBASE": site.getuserbase(),
        "HOME": str(home),
        "USERPROFILE": str(home),
    }
    # Ray is imported before the variables change, or it would keep them for the user's clusters.
    with _on_loopback(), _restored(*variables):
        os.environ.update(variables)
        yield


@contextmanager
def _restored(*variables: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _imported_ray() -> Any:
    try:
        import ray
    except ImportError:
        raise InputError(
            '--ray needs the ray extra; in a clone of qnet, run pip install ".[ray]"'
        ) from None
    return ray
