"""A process of its own for TensorFlow, whose threads and devices are fixed for a whole process.

So qnet's settings and the user's never meet. It starts when first needed, serves every later fit,
and ends with its parent. Requests go down its standard input, and replies come up its output:

    (key, pickled object, arguments)   call the object, which is unpickled once and then kept
    (key, None, None)                  stop and forget it
    (key, failed, result)              the reply to a call

Each call gets a thread, so that several objects can work side by side.
"""

import atexit
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NoReturn

import dill

from qnet.learn.neural.backend import configure
from qnet.parallel.workers import WorkerError

# Ctrl-C is for the parent to handle.
_PROGRAM = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)
_THREAD_LIMITS = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


class Hosted:
    """An object that is called in that process, by one thread at a time.

    When it is no longer wanted there, its attribute `stopped` is set.
    """

    def __init__(self, target: Callable[..., Any]) -> None:
        self._pickled, self._key = dill.dumps(target, recurse=True), next(_keys)
        self._process = start()
        self._forget = weakref.finalize(self, self._process.requests.put, (self._key, None, None))

    def __call__(self, *arguments: Any) -> Any:
        reply = self._process.ask(self._key, self._pickled, arguments)
        try:
            # Without a timeout, Windows would not let Ctrl-C in.
            while not wait([reply], timeout=0.2).done:
                if not self._forget.alive:
                    raise CancelledError
        except BaseException:
            self.stop()
            raise
        return reply.result()

    def stop(self) -> None:
        """Abandon the call that is under way, if any."""
        self._forget()


class _Process:
    def __init__(self) -> None:
        # The user's settings are for their own TensorFlow, and some would change our rounding.
        variables = {k: v for k, v in os.environ.items() if not k.startswith(("TF_", "XLA_"))}
        variables |= dict.fromkeys(_THREAD_LIMITS, "1")  # so would numpy's threads
        variables["CUDA_VISIBLE_DEVICES"] = "-1"
        variables["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=Path(sys.executable).parent,  # Windows cannot delete a folder that it stands in
            env=variables,
        )
        self.requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._waiting: dict[int, Future[Any]] = {}
        self._ended, self._lock = False, threading.Lock()
        # Ctrl-C reaches only the main thread, so it never cuts a message short.
        for loop in (self._send, self._receive):
            threading.Thread(target=loop, daemon=True).start()

    @property
    def alive(self) -> bool:
        return not self._ended and self._child.poll() is None

    def ask(self, key: int, pickled: bytes, arguments: tuple[Any, ...]) -> Future[Any]:
        with self._lock:
            if self._ended:
                raise self._death()
            reply = self._waiting[key] = Future()
        self.requests.put((key, pickled, arguments))
        return reply

    def end(self) -> None:
        self._child.kill()
        self._child.wait()

    def _send(self) -> None:
        with suppress(OSError), self._child.stdin as pipe:
            while not self._ended:
                _write(self.requests.get(), pipe)

    def _receive(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._child.stdout as pipe:
            while True:
                key, failed, result = pickle.load(pipe)
                reply = self._waiting.pop(key)
                reply.set_exception(result) if failed else reply.set_result(result)
        self.end()
        with self._lock:
            self._ended = True
        self.requests.put(None)  # wakes the sender
        for reply in self._waiting.values():
            reply.set_exception(self._death())

    def _death(self) -> WorkerError:
        return WorkerError(
            f"TensorFlow's process died with code {self._child.returncode}, most often for lack of "
            "memory; close other programs, or check that `import tensorflow` works"
        )


_keys = itertools.count()
_processes: dict[int, _Process] = {}  # by the parent's id, since a fork must start its own
_starting = threading.Lock()


def start() -> _Process:
    """Returns at once, while TensorFlow loads."""
    with _starting:
        if os.getpid() not in _processes or not _processes[os.getpid()].alive:
            _processes[os.getpid()] = _Process()
        return _processes[os.getpid()]


@atexit.register
def _end() -> None:
    if process := _processes.get(os.getpid()):
        process.end()


def _write(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


def serve() -> NoReturn:
    """The other end."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):  # so that no library reads a request, or prints among the replies
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    import_module("qnet.learn.neural.losses")  # now, and not while a fit waits
    writing = threading.Lock()
    targets: dict[int, Any] = {}
    ready = ThreadPoolExecutor(1).submit(configure)  # so that a parent's death is seen meanwhile

    def answer(key: int, target: Any, arguments: tuple[Any, ...]) -> None:
        try:
            ready.result()
            reply = key, False, target(*arguments)
        except Exception as error:
            reply = key, True, _portable(error)
        with writing:
            _write(reply, replies)

    try:
        while True:
            key, pickled, arguments = pickle.load(requests)
            if pickled is not None:
                targets[key] = targets.get(key) or dill.loads(pickled)
                threading.Thread(target=answer, args=(key, targets[key], arguments)).start()
            elif key in targets:
                targets.pop(key).stopped = True
    finally:
        os._exit(1)


def _portable(error: Exception) -> Exception:
    """One of TensorFlow's own errors would import it into the process that unpickles it."""
    if isinstance(error, MemoryError):
        return MemoryError()
    portable = WorkerError(
        f"TensorFlow failed ({type(error).__name__}: {error}); check that it works in this Python"
    )
    portable.add_note(traceback.format_exc())
    return portable
