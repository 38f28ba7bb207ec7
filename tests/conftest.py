import json
import signal

import pytest
from hypothesis import settings
from short_search import shorten

from qnet.api.baselines import Baselines
from qnet.cli.main import main
from qnet.parallel.workers import Workers

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C


@pytest.fixture(autouse=True)
def short_search(request, monkeypatch):
    """Every training ends with a search for the best rule, which few tests are about."""
    if request.path.parent.name not in ("tune", "api", "plan"):
        shorten(monkeypatch)


@pytest.fixture
def no_baselines(monkeypatch):
    """So that a training saves its learned policy, however poor."""
    monkeypatch.setattr(
        "qnet.api.learning.find_baselines", lambda *_: Baselines([], None, False, ())
    )


@pytest.fixture
def here():
    """One worker, which is the test's own process."""
    return Workers(1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Runs qnet in this process. Returns its exit code, output and errors; JSON comes parsed."""

    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in words else out, err

    return run
