import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import qnet
from qnet.compiled.cache import cache_folder, source_hash
from qnet.compiled.kernel import OPTIONS
from qnet.compiled.random import Purpose, stream, uniform


def test_the_stream_is_numpys_sfc64():
    @numba.njit(**OPTIONS)
    def fill(rng, draws):
        for i in range(len(draws)):
            draws[i] = uniform(rng)

    draws = np.zeros(100)
    fill(stream(7, Purpose.TUNING, 3), draws)
    sequence = np.random.SeedSequence(7, spawn_key=(int(Purpose.TUNING), 3))
    assert (draws == np.random.Generator(np.random.SFC64(sequence)).random(100)).all()


def test_an_edit_to_a_callee_in_another_file_changes_the_cache(tmp_path):
    (tmp_path / "caller.py").write_text("from qnet.compiled.kernel import kernel")
    (tmp_path / "callee.py").write_text("from qnet.compiled.kernel import inline\nX = 1")
    before = source_hash(tmp_path)
    (tmp_path / "callee.py").write_text("from qnet.compiled.kernel import inline\nX = 2")
    assert source_hash(tmp_path) != before


@pytest.mark.parametrize("blocked", [["QNET_CACHE"], ["QNET_CACHE", "XDG_CACHE_HOME"]])
def test_the_cache_falls_back_to_a_writable_folder(tmp_path, monkeypatch, blocked):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    for variable in blocked:
        monkeypatch.setenv(variable, str(tmp_path / "file" / "below"))
    folder = cache_folder.__wrapped__()
    assert folder.is_relative_to(tmp_path / "home") == (len(blocked) == 1)
    assert folder.parent.is_dir()


@pytest.mark.parametrize("module", ["model/table.py", "model/features/setups.py", "arrays.py"])
def test_an_edit_to_a_constant_that_kernels_read_changes_the_cache(tmp_path, module):
    package = shutil.copytree(Path(qnet.__file__).parent, tmp_path / "qnet")
    before = source_hash(package)
    with (package / "cli" / "main.py").open("a") as file:
        file.write("\n")
    assert source_hash(package) == before
    with (package / module).open("a") as file:
        file.write("\n")
    assert source_hash(package) != before


def test_another_release_has_another_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QNET_CACHE", str(tmp_path))
    before = cache_folder.__wrapped__()
    monkeypatch.setattr("qnet.compiled.cache.__version__", "99.0", raising=False)
    assert cache_folder.__wrapped__() != before


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_an_empty_or_cut_file_in_the_cache_is_a_miss(tmp_path, ending):
    code = "from qnet.compiled.kernel import kernel\n@kernel\ndef f(x): return x + 1\nprint(f(1))"
    (script := tmp_path / "script.py").write_text(code)
    settings = {"env": os.environ | {"QNET_CACHE": str(tmp_path / "cache")}, "text": True}
    assert subprocess.check_output([sys.executable, script], **settings) == "2\n"
    for kept in 0, 40:
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(file.read_bytes()[:kept])
        assert subprocess.check_output([sys.executable, script], **settings) == "2\n"


def test_the_end_of_a_file_is_no_interruption(command, monkeypatch):
    def cut(*_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(qnet, "load", cut)
    with pytest.raises(EOFError):
        command("check", "spec.yaml")
