"""Stop training at 20 random moments. Each run must be absent, or resume to the unbroken result.

    python tests/benchmarks/kill_training.py            SIGKILL, to the parent process alone
    python tests/benchmarks/kill_training.py --ctrl-c   SIGINT; it must also stop in two seconds

A checkpoint is written after every iteration, so that many kills land in a write.
"""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ledger import spec

import qnet
from qnet.runs.files import read_arrays

PROGRAM = (
    "import signal, qnet.learn.training_run as training, qnet.cli.main as cli; "
    "signal.signal(signal.SIGINT, signal.default_int_handler); "  # a background job ignores it
    "training._SECONDS_BETWEEN_CHECKPOINTS = 0; cli.run()"
)
SETTINGS = ["--iterations", "150", "--chains", "64", "--precision", "5%", "--workers", "2"]
CTRL_C = "--ctrl-c" in sys.argv


def start(run):
    words = ["train", str(spec("crisscross_BM")), "--name", str(run), *SETTINGS]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *words], start_new_session=True, **pipes
    )


def outcome(run):
    cost = json.loads((run / "run.json").read_text())["result"]["average_cost"]
    return cost, {key: array.tobytes() for key, array in read_arrays(run / "policy.npz").items()}


def stop_and_resume(run, moment):
    process = start(run)
    time.sleep(moment)
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT) if CTRL_C else process.kill()
    began = time.monotonic()
    errors = process.communicate(timeout=10)[1]  # it returns once the workers have gone too
    delay = time.monotonic() - began
    assert delay < 2 and "Traceback" not in errors, (delay, errors)
    if not run.exists():
        return "absent", delay
    if "result" in json.loads((run / "run.json").read_text()):
        return "finished", delay
    assert not CTRL_C or (process.returncode == 130 and "--resume" in errors), errors
    saved = (run / "checkpoint.npz").exists() and read_arrays(run / "checkpoint.npz")["iteration"]
    qnet.train(name=run, resume=True, precision=0.05, workers=1)
    assert not list(run.rglob("*.draft"))
    return f"resumed from iteration {int(saved)}", delay


with tempfile.TemporaryDirectory() as name:
    folder, rng = Path(name), random.Random(0)
    start(folder / "compiling").communicate()
    began = time.monotonic()
    start(folder / "whole").communicate()
    seconds, expected = time.monotonic() - began, outcome(folder / "whole")
    for trial in range(20):
        moment, run = seconds * (trial + rng.random()) / 20, folder / str(trial)
        state, delay = stop_and_resume(run, moment)
        assert state == "absent" or outcome(run) == expected
        print(f"at {moment:4.1f} s: gone in {delay:.1f} s, {state}", flush=True)
print("every run was absent or reached the unbroken result")
