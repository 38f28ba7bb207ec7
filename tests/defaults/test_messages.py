"""A message names the true cause, and every warning has a code."""

import pickle
import re
import shutil
from pathlib import Path
from typing import get_args

import gymnasium
import pytest
from filelock import SoftFileLock
from pitfalls import help_desk, queue, saved

import qnet

ROOT = Path(__file__).parents[2]


def test_growth_through_small_batches_is_not_blamed_on_another_stations_set_ups():
    """Small jobs come first, so they bake nearly alone and leave the trays no time."""
    spec = {
        "preemptive": False,
        "idling": True,
        "stations": ["oven", "press"],
        "classes": {
            "small": {"station": "oven", "arrival_rate": 1, "service_rate": 1, "batch_size": 20},
            "trays": {"station": "oven", "arrival_rate": 0.7, "service_rate": 1},
            **{
                name: {
                    "station": "press",
                    "arrival_rate": 0.1,
                    "service_rate": 1,
                    "mean_setup_time": 0.5,
                }
                for name in ("red", "blue")
            },
        },
    }
    with pytest.raises(qnet.UnstableError, match=r'station "oven".*--least-batch small') as caught:
        qnet.baseline("fbfs", spec, workers=1)
    assert "set-up" not in str(caught.value)
    assert qnet.baseline("fbfs", spec, least_batch={"small": 20}, events=1e5, workers=1).events


@pytest.mark.parametrize(
    ("value", "written"),
    [(4321.0, "4300 ± 110000"), (0.5, "0.50 ± 110000"), (-47.2, "-47 ± 110000")],
)
def test_an_estimate_in_a_wide_interval_keeps_its_leading_digits(value, written):
    assert str(qnet.Estimate(value, 112_000.0)) == written


@pytest.mark.parametrize(
    ("time", "servers"),
    [("7:30 PM", 4), ("7:30 am", 2), ("12:10 AM", 1), ("12pm", 3), ("19:30", 4)],
)
def test_a_time_of_day_may_have_am_or_pm(command, folder, time, servers):
    spec = queue([1, 2, 3, 4], arrival_rate=0.1) | {"time_unit": "minute", "period": "24 h"}
    rule = {"stations": {"desk": [{"serve": "job"}]}}
    files = "--policy", saved(folder, rule, "rule.yaml"), "--spec", saved(folder, spec)
    _, answer, _ = command("decide", *files, "--state", "job=9", "--time", time, "--json")
    assert answer["allocation"] == {"desk": {"job": servers}}


@pytest.mark.parametrize("key", ["max_queue_time", "shelf_time", "opening_time"])
def test_a_hint_needs_a_near_spelling_or_a_known_synonym(key):
    with pytest.raises(qnet.InputError) as caught:
        qnet.load(queue(arrival_rate=0.5, **{key: 3}))
    assert 'mean_service_time"?' not in str(caught.value) and "did you mean" not in str(
        caught.value
    )
    with pytest.raises(qnet.InputError, match="mean_service_time"):
        qnet.load(queue(arrival_rate=0.5, handling_time=3))


def test_gymnasium_may_ask_for_no_rendering():
    qnet.make_env(spec := queue(arrival_rate=0.5, capacity=5, rejection_cost=1))
    assert gymnasium.make("qnet/Network-v0", spec=spec, render_mode=None).render_mode is None


def test_a_lock_that_no_process_holds_is_named(folder, monkeypatch):
    """Where there is no flock, the file itself is the lock."""
    monkeypatch.setattr("qnet.runs.folder.FileLock", SoftFileLock)
    run = shutil.copytree(ROOT / "tests" / "runs" / "format_1" / "unfinished", folder / "run")
    (run / ".lock").write_text("1\nanother-host\n")
    with pytest.raises(qnet.InputError, match=r"delete .*run.\.lock"):
        qnet.train(name=run, resume=True, workers=1)


def test_warnings_have_codes_in_their_order(command, folder):
    words = "baseline", "cmu", saved(folder, help_desk()), "--events", 5000, "--tolerance", 0.1
    result = command(*words, "--workers", 1, "--json")[1]
    codes = dict(zip(result["warning_codes"], result["warnings"], strict=True))
    assert "abandonment_cost" in codes["loss_cost_missing"]
    assert "--tolerance" in codes["unused_option"]
    (warning,) = pickle.loads(pickle.dumps(qnet.load(help_desk()).warnings))
    assert warning.code == "loss_cost_missing"


def test_the_manual_lists_each_code_and_the_source_gives_each():
    from qnet.warning import Code

    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == sorted(get_args(Code))
    source = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("qnet/**/*.py"))
    assert [code for code in get_args(Code) if source.count(f'"{code}"') < 2] == []


def test_check_shows_the_bottlenecks_of_a_large_network_and_not_all_of_it(command, folder):
    steps = {
        f"c{j}": {"station": f"s{j % 40}", "arrival_rate": 0.001 * (1 + j % 40), "service_rate": 1}
        for j in range(480)
    }
    spec = saved(folder, {"stations": [f"s{s}" for s in range(40)], "classes": steps})
    lines = command("check", spec)[1].splitlines()
    assert lines[3].split()[:3] == ["s39", "1", "0.480"] and len("".join(lines)) < 3000
    assert len(command("check", spec, "--json")[1]["stations"]) == 40
