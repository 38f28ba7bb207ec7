import numba
import numpy as np
import pytest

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
