"""Each page's commands and Python examples run in order, with the long steps cut short."""

import re
import shlex
from pathlib import Path

import pytest
from short_search import shorten

import qnet
from qnet.api import comparing, staffing
from qnet.learn.hyperparameters import Hyperparameters
from qnet.measure.run import Run
from qnet.parallel import workers
from qnet.plan import ranges
from qnet.policies.registry import RULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:as `(\w+\.yaml)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(Hyperparameters, "length_on", lambda self, _: 2)
    monkeypatch.setattr(Run, "to_precision", lambda run: run.for_length(50_000))
    monkeypatch.setattr("qnet.measure.sample.warm_up_events", lambda relaxation: 2**13)
    shorten(monkeypatch, 2e4, entrants=8)
    monkeypatch.setattr(comparing, "_CHEAP_SECONDS", 1)
    monkeypatch.setattr(staffing, "_PRECISION_WITH_PERIOD", 0.08)
    for name, value in {"_CHAINS": 2, "_WARM_UP": 1, "_FOR_A_SLOPE": 2, "_FOR_AN_END": 2}.items():
        monkeypatch.setattr(ranges, name, value)
    for name in set(RULES) - {"lbfs", "fbfs"}:  # which compile as one
        if not RULES[name].options:
            monkeypatch.setitem(RULES, name, RULES[name]._replace(tried="never"))
    monkeypatch.setattr(workers, "usable_cpus", lambda: 1)


def runnable(page):
    return re.search(
        r"```python|```sh\n[^`]*^qnet ", page.read_text(encoding="utf-8"), re.MULTILINE
    )


def marked(page):
    """These guides compile training and the clocks for machines and periods."""
    is_slow = page.stem in (
        "call-centre",
        "cluster",
        "conwip",
        "emergency",
        "mini-fab",
        "next-bed",
        "shifts",
    )
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if runnable(page)])
def test_the_examples_run(page, command, folder, small):
    qnet.examples("specs")
    names = {}
    for file, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            (folder / file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in re.findall("^qnet (.*)", text, re.MULTILINE):
                code, _, errors = command(*shlex.split(line, comments=True))
                assert code == 0, f"qnet {line}\n{errors}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
