"""The conditions of Windows and of containers, simulated."""

import builtins
import io
import os
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import qnet
from qnet.exact import size
from qnet.exact.box.size import box_size
from qnet.parallel import workers
from qnet.runs import files
from qnet.runs.folder import create_run
from qnet.shipped_files import SPECS
from qnet.writing import outputs

LIGHT = SPECS / "crisscross_IL.yaml"


def lock(monkeypatch, name, refusals=float("inf")):
    """Windows does not replace a file that another program has open."""
    replace, refused = Path.replace, []

    def guarded(draft, target):
        if target.name == name and target.exists() and len(refused) < refusals:
            refused.append(target)
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", guarded)


def test_the_curve_is_kept_while_a_spreadsheet_has_it_open(folder):
    run = create_run("open", "trained", qnet.load(LIGHT), {})
    rows = [{"iteration": n, "cost": 9 - n} for n in (1, 2, 3)]
    run.write_curve(rows[:1])
    with pytest.MonkeyPatch.context() as patch:
        lock(patch, "curve.csv")
        run.write_curve(rows[:2])
        assert run.read_curve() == rows[:2]  # which a resumed run depends on
    run.write_curve(rows)
    assert run.read_curve() == rows
    assert [file.name for file in run.path.glob("*curve*")] == ["curve.csv"]


def test_a_file_in_use_is_waited_for_and_then_named(folder, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    for name, refusals in (("scanned", 2), ("held", float("inf"))):
        (folder / name).write_text("old")
        lock(monkeypatch, name, refusals)
    files.write_bytes(folder / "scanned", b"new")
    with pytest.raises(qnet.QnetError, match="held: .* close any program that has it open"):
        files.write_bytes(folder / "held", b"new")
    assert {file.name: file.read_text() for file in folder.iterdir()} == {
        "scanned": "new",
        "held": "old",
    }


@pytest.fixture
def forbidden(tmp_path, monkeypatch):
    """A folder that passes for writable, as on Windows, where `tempfile` then tries on and on."""
    folder, real_open, tries = tmp_path / "forbidden", os.open, []
    folder.mkdir()

    def guarded(path, flags, *rest, **options):
        if Path(path).is_relative_to(folder):
            tries.append(path)
            assert len(tries) < 100, "it hangs"
            raise PermissionError(13, "Access is denied")
        return real_open(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", guarded)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    return folder


def test_a_forbidden_folder_for_a_report_is_refused_at_once(forbidden):
    with pytest.raises(qnet.InputError, match="Access is denied"):
        outputs({"--html": forbidden / "report.html"}, False)


def test_a_forbidden_cache_is_passed_over_at_once(forbidden, tmp_path, monkeypatch):
    from qnet.compiled.kernel import cache_folder

    monkeypatch.setenv("QNET_CACHE", str(forbidden))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert not cache_folder.__wrapped__().is_relative_to(forbidden)


def test_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**9))
    network = qnet.load(LIGHT).network
    assert "where 0.8 GB are usable" in str(box_size(network, np.full(3, 200)).obstacle(60))


def test_more_workers_than_windows_can_wait_for(monkeypatch):
    class Pipe:
        def send_bytes(self, message):
            self.recv_bytes = lambda: workers.answer(message)

        def close(self):
            pass

    def wait(pipes):
        if len(pipes) > 63:
            raise ValueError("need at most 63 handles")
        return pipes

    idle = SimpleNamespace(start=int, terminate=int, join=int)
    context = SimpleNamespace(Pipe=lambda: (Pipe(), Pipe()), Process=lambda **_: idle)
    monkeypatch.setattr(workers.multiprocess, "get_context", lambda method: context)
    monkeypatch.setattr(workers, "wait", wait)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32", modules=sys.modules))
    with workers.Workers(100) as pool:
        assert pool.map(abs, [(-n,) for n in range(300)]) == list(range(300))


@pytest.mark.parametrize(
    ("limits", "cpus"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_the_workers_follow_a_containers_quota(tmp_path, monkeypatch, limits, cpus):
    (tmp_path / "cpu").mkdir()
    for name, text in limits.items():
        (tmp_path / name).write_text(text)

    def redirected(function):
        def call(path, *rest, **options):
            return function(str(path).replace("/sys/fs/cgroup", str(tmp_path)), *rest, **options)

        return call

    workers.usable_cpus()  # its imports are done before files are redirected
    with monkeypatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 8)
        patch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
        for module, name in ((builtins, "open"), (io, "open"), (os.path, "exists")):
            patch.setattr(module, name, redirected(getattr(module, name)))
        counted = workers.usable_cpus()
    assert counted == cpus


def test_a_stored_archive_holds_its_arrays_and_nothing_else(tmp_path):
    """numpy 2.0 would take a keyword of `savez_compressed` for one more array."""
    files.write_arrays(tmp_path / "a.npz", {"steps": 3, "weights": np.ones(2)})
    with np.load(tmp_path / "a.npz") as stored:
        assert [stored[key].tolist() for key in stored] == [3, [1, 1]]
    with pytest.raises(ValueError, match="pickle"):
        files.write_arrays(tmp_path / "b.npz", {"code": np.array([{}])})


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_a_memory_limit_on_a_nested_control_group_is_seen(tmp_path, line, file):
    files = {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": "4000000000"}
    files |= {"sys/fs/cgroup/memory.max": "max", "sys/fs/cgroup/slurm/job_8/memory.max": "5"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(size.memory_limits(tmp_path)) == [4e9]
