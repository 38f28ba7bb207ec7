"""Odd installs, and processes that die. Most of these start qnet as a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import qnet
from qnet.compiled.cache import source_hash
from qnet.learn import training_run
from qnet.parallel import workers
from qnet.runs import files
from qnet.shipped_files import SPECS

LIGHT = SPECS / "crisscross_IL.yaml"
SHORT = {"iterations": 6, "chains": 8, "precision": 0.05}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def python(code, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], **pipes, **options)


@pytest.mark.slow
def test_an_odd_path_with_nowhere_to_write_but_the_temporary_folder(folder):
    """Files stand where the folders would be made, since permissions do not stop root."""
    site = folder / "Mes données"
    for part in ("qnet", "specs", "schemas"):
        shutil.copytree(SPECS.parent / part, site / part, ignore=lambda *_: ["__pycache__"])
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (folder / "home").touch()
    (folder / "tmp").mkdir()
    unset = ("QNET_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    environment |= {"PYTHONPATH": str(site), "LC_ALL": "C", "TMPDIR": str(folder / "tmp")}
    environment |= dict.fromkeys(("HOME", "USERPROFILE"), str(folder / "home"))
    before = set(site.rglob("*"))
    words = ["baseline", "cmu", str(site / "specs" / LIGHT.name), "--events", "1e4"]
    code = "import qnet.cli.main as cli; assert 'Mes don' in cli.__file__; cli.run()"
    done = subprocess.run(
        [sys.executable, "-c", code, *words], env=environment, capture_output=True
    )
    assert done.returncode == 0 and b"average cost" in done.stdout
    assert set(site.rglob("*")) == before and not list((folder / "tmp").iterdir())


def test_an_edit_to_an_inlined_function_changes_the_cache(folder):
    package = shutil.copytree(Path(qnet.__file__).parent, folder / "qnet")
    before = source_hash(package)
    with (package / "simulate" / "markov.py").open("a") as file:
        file.write("\n")
    assert source_hash(package) != before


def test_the_workers_follow_the_affinity_and_do_without_it(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {3}, raising=False)
    assert workers.Workers().count == 1
    monkeypatch.delattr(os, "sched_getaffinity")
    assert workers.Workers().count == 1


@posix
def test_no_worker_outlives_a_killed_parent():
    parent = python(
        "from qnet.parallel.workers import Workers\n"
        "Workers(2).map(exec, [('print(1, flush=True); import time; time.sleep(99)',)] * 2)"
    )
    assert parent.stdout.read(4).count("1") == 2
    parent.kill()
    parent.communicate(timeout=30)  # the pipes close only when the workers have gone


@posix
def test_ctrl_c_saves_and_says_how_to_resume(folder):
    process = python(
        "import sys, qnet.cli.main as cli, qnet.cli.output as output\n"
        "output._SECONDS_BETWEEN_LINES = 0\n"
        f"sys.argv[1:] = 'train', {str(LIGHT)!r}, '--iterations', '3000', '--workers', '2'\n"
        "cli.run()",
        start_new_session=True,
    )
    next(line for line in process.stderr if line.startswith("iteration 5 "))
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "qnet train --name run1 --resume" in errors and "Traceback" not in errors
    assert files.read_arrays(folder / "runs" / "run1" / "checkpoint.npz")["iteration"] >= 5


@posix
def test_ctrl_c_ends_a_command_that_cannot_hear_it():
    process = python(
        "import signal, time, qnet.cli.main as cli, qnet.interruption as interruption\n"
        "def deaf():\n"
        "    signal.signal(signal.SIGINT, lambda *_: None)\n"
        "    with interruption.advising('go on like this'):\n"
        "        print(flush=True); time.sleep(99)\n"
        "cli.main = deaf; cli.run()"
    )
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=30)[1] == "go on like this\n"
    assert process.returncode == 130


def test_a_refusal_is_shown_while_tensorflow_is_loading(folder):
    words = ["train", str(SPECS / "six_class_L4.yaml"), "--algorithm", "amp", "--workers", "2"]
    done = subprocess.run([sys.executable, "-m", "qnet", *words], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.endswith("or fewer --cycles\n")


def after_iteration(number, action):
    return lambda text: action() if text.startswith(f"iteration {number} ") else None


@pytest.mark.slow
def test_a_dead_worker_leaves_a_run_that_resumes(folder):
    def kill():
        victim = workers.multiprocess.active_children()[0]
        victim.kill()
        victim.join()

    with pytest.raises(qnet.QnetError, match="(?s)worker process died.*--name cut --resume"):
        qnet.train(LIGHT, "cut", workers=2, progress=after_iteration(3, kill), **SHORT)
    assert files.read_arrays(folder / "runs" / "cut" / "checkpoint.npz")["iteration"] == 3


def test_a_full_disk_leaves_the_last_checkpoint(folder, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(training_run, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(qnet.QnetError, match="No space"):
        fill = after_iteration(3, lambda: patch.setattr(os, "fsync", full))
        qnet.train(LIGHT, "cut", workers=1, progress=fill, **SHORT)
    assert files.read_arrays(folder / "runs" / "cut" / "checkpoint.npz")["iteration"] == 3

    def intrude():
        with pytest.raises(qnet.InputError, match="being trained by another"):
            qnet.train(name="cut", resume=True)
        refused.append(True)

    refused = []
    qnet.train(name="cut", resume=True, workers=1, progress=after_iteration(5, intrude))
    assert refused and not list((folder / "runs" / "cut").glob(".*"))
