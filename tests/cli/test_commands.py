"""The user contract: commands, JSON keys and exit codes."""

import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from qnet.shipped_files import SPECS

LIGHT, N_MODEL = SPECS / "crisscross_IL.yaml", SPECS / "nmodel.yaml"
STORED = Path(__file__).parents[1] / "runs" / "format_1"
QUICK = ("--events", "2e5", "--workers", 1)


def test_check(command):
    code, report, _ = command("check", N_MODEL, "--json")
    assert code == 0
    assert report["load"] == pytest.approx(0.95)
    assert report["stations"]["s2"]["load"] == pytest.approx(0.95)
    assert report["uniformization_rate"] == pytest.approx(1.235 + 0.38 + 2.5)
    assert command("check", SPECS / "call_centre.yaml", "--json")[1]["uniformization_rate"] is None
    assert "bottleneck: s1\n" in command("check", LIGHT)[1]


def test_examples_are_copied_and_an_edited_one_is_never_overwritten(command, folder):
    assert command("examples", "specs")[0] == command("examples", "specs")[0] == 0
    assert command("check", "specs/six_class_L5.yaml", "--json")[1]["load"] == pytest.approx(0.9)
    (folder / "specs" / "nmodel.yaml").write_text("mine")
    assert command("examples", "specs")[0] == 2
    assert (folder / "specs" / "nmodel.yaml").read_text() == "mine"


def test_baseline_simulated_and_exact(command):
    code, simulated, _ = command("baseline", "CMU", LIGHT, *QUICK, "--json")
    exact = command("baseline", "cmu", LIGHT, "--method", "exact", "--json")[1]
    assert (code, simulated["events"], simulated["warnings"]) == (0, 200_000, [])
    assert simulated["seconds"] > 0 == exact["half_width"]
    assert abs(simulated["average_cost"] - exact["average_cost"]) < 2 * simulated["half_width"]
    assert exact["classes"]["c1"]["mean_jobs"] == pytest.approx(0.15 / 0.85, rel=1e-3)
    station = simulated["stations"]["s1"]
    assert abs(station["utilization"] - 0.3) < 2 * station["utilization_half_width"]


def test_a_tuned_threshold_prints_the_options_that_repeat_it(command):
    spec = SPECS / "crisscross_BM.yaml"
    tuned = command("baseline", "threshold", spec, "--watch", "c2", *QUICK)[1].splitlines()
    options = tuned[1].removeprefix("options: ").split()
    assert command("baseline", "threshold", spec, *options, *QUICK)[1].splitlines()[:3] == tuned[:3]


def test_solve_save_evaluate_and_decide(command):
    assert "optimal average cost 0.671\n" in command("solve-dp", LIGHT)[1]
    code, optimum, _ = command("solve-dp", LIGHT, "--name", "best", "--json")
    assert (code, optimum["converged"], optimum["truncation"].keys()) == (
        0,
        True,
        {"c1", "c2", "c3"},
    )
    assert 0 <= optimum["upper"] - optimum["lower"] <= 5e-4 * optimum["lower"]
    assert optimum["truncation_error"] < 1e-3 * optimum["average_cost"]
    measured = command("evaluate", "--policy", "best", "--batches", 50, *QUICK, "--json")[1]
    assert abs(measured["average_cost"] - 0.6706) < 2 * measured["half_width"]
    answer = command("decide", "--policy", "best", "--state", "c1=2,c2=5,c3=1", "--json")[1]
    assert answer == {"allocation": {"s1": {"c1": 0, "c3": 1}, "s2": {"c2": 1}}, "fallback": False}
    assert "exists already" in command("solve-dp", LIGHT, "--name", "best")[2]


def test_decide_answers_each_line_and_survives_bad_ones(command, monkeypatch):
    lines = [
        '{"state": {"a": 2}, "busy": {"pool": {"a": 2}}}',
        "not JSON",
        '{"aa": 1}',
        '{"state": {"a": 1}, "busy": {"pool": {"a": 2}}}',
        '{"b": 1}',
    ]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
    code, out, _ = command("decide", "--policy", STORED / "trained")
    first, *errors, last = map(json.loads, out.splitlines())
    assert code == 0
    assert first["allocation"] == {"pool": {"a": 2, "b": 0}, "expert": {"a": 0, "b": 0}}
    assert [error["error"]["message"][:6] for error in errors] == ["line 2", "line 3", "line 4"]
    assert last["allocation"]["expert"]["b"] == 1
    words = "--state", "a=2,b=1", "--busy", "pool:a=2"
    assert "pool: continue 2 on a\n" in command("decide", "--policy", STORED / "trained", *words)[1]


def test_an_unslookup_policy_exits_3_with_no_cost(command):
    code, out, _ = command("baseline", "cmu", N_MODEL, *QUICK, "--json")
    assert (code, out["error"]["kind"], "average_cost" in out) == (3, "unstable", False)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["baseline", "maxwieght", LIGHT], 'did you mean "maxweight"'),
        (["baseline", "priority", LIGHT, "--order", "c1,c4"], 'no class "c4"'),
        (["baseline", "priority", LIGHT, "--order", "c1,c1"], "named twice"),
        (["baseline", "cmu", LIGHT, "--level", "3"], "--level does not apply to cmu"),
        (["baseline", "cmu", LIGHT, "--decisions", "held"], "not randomised"),
        (["baseline", "cmu", LIGHT, "--precision", "0,5"], "decimal point"),
        (["baseline", "cmu", LIGHT, "--batches", "1"], "at least 2"),
        (["baseline", "cmu", LIGHT, "--events", "9", "--arrivals", "9"], "give one of them"),
        (["baseline", "cmu", LIGHT, "--sed", "1"], "--seed"),
        (["baseline", "fcfs", LIGHT, "--method", "exact"], "order of arrival"),
        (["solve-dp", SPECS / "six_class_L5.yaml"], "qnet train"),
        (["evaluate", "--policy", "nothing"], "no run at"),
        (["evaluate", "--policy", STORED / "trained", "--spec", LIGHT], "classes: a, b in the run"),
        (["decide", "--policy", STORED / "trained", "--state", "a=7"], "capacity is 6"),
        (["train"], "give a spec"),
        (["train", LIGHT, "--iterations", "0"], "at least 1"),
        (["train", "--resume", "--name", STORED / "trained"], "is finished"),
    ],
)
def test_bad_options_exit_2_and_name_the_cure(command, words, complaint):
    code, out, _ = command(*words, "--json")
    assert code == 2
    assert complaint in out["error"]["message"]


def test_a_settings_file_is_checked_by_line_and_stored_in_the_run(command, folder):
    (folder / "bad.yaml").write_text("Algorithm: amp\nclipp: 0.1\ngamma: 2\n")
    code, _, errors = command("train", LIGHT, "--settings", "bad.yaml")
    assert code == 2
    assert "bad.yaml:2:" in errors and "bad.yaml:3:" in errors
    (folder / "good.yaml").write_text("actor rate: 1e-3\nchains: 16\niterations: 50\n")
    words = "--settings", "good.yaml", "--iterations", 3, "--workers", 1, "--json"
    code, result, _ = command("train", LIGHT, *words)
    settings = json.loads((folder / "runs" / "run1" / "run.json").read_text())["settings"]
    assert (code, result["run"]) == (0, "run1")
    assert result.keys() >= {"average_cost", "half_width", "seconds"}
    assert (settings["actor_rate"], settings["iterations"], settings["clip"]) == (1e-3, 3, 0.2)


def test_the_saving_that_ends_training_has_an_interval_that_holds_the_exact_one(command):
    _, out, _ = command("train", LIGHT, "--iterations", 60, "--workers", 1)
    saving, half_width = re.search(r"saving (\S+) ± (\S+)%", out).groups()
    rule = re.search("that rule: qnet (.*)", out)[1]
    exactly = "--method", "exact", "--workers", 1, "--json"
    own = command("evaluate", "--policy", "run1", *exactly)[1]["average_cost"]
    rival = command(*shlex.split(rule), *exactly)[1]["average_cost"]
    assert abs(100 * (1 - own / rival) - float(saving)) < float(half_width) < 3


def test_names_show_as_typed_through_a_pipe_in_a_c_locale(folder):
    (folder / "s.yaml").write_text(
        "stations: [Ä]\nclasses:\n  '[red]': {station: Ä, arrival_rate: 1, service_rate: 2}",
        encoding="utf-8",
    )
    bare = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = [sys.executable, "-m", "qnet", "baseline", "cmu", "s.yaml", "--events", "1e4"]
    done = subprocess.run(words, env=bare, capture_output=True, check=True)
    assert b"[red]" in done.stdout and b"+/-" in done.stdout
    assert b"\x1b" not in done.stdout + done.stderr


def test_a_list_given_in_parts_is_joined(command):
    ask = "decide", "--policy", STORED / "optimal", "--json"
    whole = command(*ask, "--state", "a=4,b=2", "--busy", "pool:b=1,expert:a=1")
    parts = "--state", "a=4", "--state", "b=2", "--busy", "pool:b=1", "--busy", "expert:a=1"
    assert command(*ask, *parts) == whole
    assert whole[1]["allocation"]["pool"]["b"] >= 1


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (("baseline", LIGHT, "fcfs"), "the rule comes first"),
        (("decide", "--policy", "run", "--state", "a=1,", "b=2"), "no space after a comma"),
        (("baseline", "fcfs", LIGHT, "--precision", "3"), "3%"),
    ],
)
def test_a_newcomers_slip_gets_its_cure(command, words, cure):
    code, _, errors = command(*words)
    assert code == 2
    assert cure in errors
