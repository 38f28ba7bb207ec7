"""The command, and the check of the fit: it passes a true model and fails a false one."""

import re

import numpy as np
import pytest
from event_logs import dated, simulated_log

import qnet

SCRIPT = "<script>[red]$x_1$"
DESK = {
    "stations": {"agent": {"servers": [2, 4]}},
    "classes": {
        name: {
            "arrival_rate": [0.18, 0.4],
            "mean_service_time": {"agent": 4},
            "abandonment_rate": 0.1,
        }
        for name in ("sales", SCRIPT)
    },
}
LOG = simulated_log(DESK, 20_000)


def checked(log, **options):
    return qnet.fit(dated(log, "s"), workers=1, **options)


def test_the_command_writes_a_spec_and_a_page_that_agree_with_the_log(command, folder):
    dated(LOG, "s").to_csv("log.csv", index=False)
    words = "fit", "log.csv", "--out", "desk.yaml", "--workers", 1
    code, result, errors = command(*words, "--html", "fit.html", "--json")
    assert (code, errors.count("differs"), result["verdict"]) == (0, 0, "agrees")
    assert (result["spec"], result["rows"], result["rows_dropped"]) == ("desk.yaml", 20_000, 0)
    wait, lost = (each for each in result["checks"] if each["of"] is None)
    assert wait["log"] == pytest.approx((LOG.start.fillna(LOG.end) - LOG.arrival).mean(), rel=0.01)
    assert lost["log"] == pytest.approx(LOG.start.isna().mean(), rel=0.01)
    assert result["checks"][-1]["log"] == pytest.approx(
        (LOG.end - LOG.start).sum() / LOG.end.max() / 3, rel=0.01
    )
    assert qnet.check("desk.yaml").preemptive is False
    page, text = ((folder / name).read_text("utf-8") for name in ("fit.html", "desk.yaml"))
    assert page.count("<svg") == 6 and "<script" not in page and "&lt;script&gt;[red]$x_1$" in page
    assert "A log has no costs" in text and "waited and were served" in text

    assert command(*words)[::2] == (
        2,
        "--out: desk.yaml exists; choose another name, or add --overwrite\n",
    )
    assert "is an input" in command("fit", "log.csv", "--out", "log.csv", "--overwrite")[2]
    assert (folder / "desk.yaml").read_text("utf-8") == text
    code, shown, _ = command(*words, "--overwrite", "--no-check", "--preemptive")
    assert SCRIPT in shown and "not simulated" in shown and 'start "start"' in shown
    assert qnet.check("desk.yaml").preemptive is True


def test_a_priority_in_the_log_fails_the_check_and_is_named():
    fit = checked(simulated_log(DESK, 20_000, priority=DESK["classes"]))
    assert fit.verdict == "differs"
    waits = {each.of: each for each in fit.checks if each.figure == "mean_wait"}
    assert waits["sales"].log.value < waits["sales"].simulated.value
    (cause,) = fit.causes
    assert "not first come, first served" in cause and '"sales"' in cause and cause in fit.warnings


def test_work_that_the_log_hides_fails_the_check_and_is_named():
    """Each job waits for something else before its service, as for a porter."""
    late = LOG.assign(arrival=LOG.arrival - np.random.default_rng(0).exponential(4, len(LOG)))
    fit = checked(late[LOG.start.notna()])
    assert fit.verdict == "differs" and "differs from the log: mean wait" in "".join(fit.warnings)
    assert any(
        warning.startswith("time off that the log does not show") for warning in fit.warnings
    )


def test_overlapping_work_and_nights_are_named():
    rng, log = np.random.default_rng(0), LOG.dropna().head(2000).copy()
    log["arrival"] = np.sort(rng.uniform(0, 100 * 1440, len(log)))
    log["start"] = (log.arrival // 1440 + rng.integers(1, 4, len(log))) * 1440 + rng.uniform(
        480, 960, len(log)
    )
    log["end"] = log.start + rng.exponential(60, len(log))
    causes = [text.split(":")[0] for text in checked(log, check=False).warnings]
    assert {"overlapping work", "nights and days off"} <= set(causes)


def test_an_overloaded_log_gives_its_spec_and_says_why_check_refuses_it(command):
    system = {
        "stations": {"desk": {"servers": 2}},
        "classes": {"form": {"arrival_rate": 1, "mean_service_time": {"desk": 2.6}}},
    }
    dated(simulated_log(system, 2000)).to_csv("log.csv", index=False)
    code, result, errors = command("fit", "log.csv", "--out", "desk.yaml", "--json")
    assert (code, result["passes_check"], result["verdict"]) == (0, False, "differs")
    assert "does not pass qnet check" in errors and 'station "desk" is overloaded' in errors
    assert command("check", "desk.yaml", "--json")[1]["error"]["kind"] == "overloaded"


def test_a_log_without_waits_cannot_pass_the_check():
    fit = checked(LOG.dropna().drop(columns="case").assign(arrival=np.nan))
    assert fit.verdict in ("unclear", "differs")
    assert [each.figure for each in fit.checks] == ["utilization"]


def test_each_figure_has_its_verdict_and_a_target_adds_the_service_level(command, folder):
    dated(LOG, "s").to_csv("calls <1>.csv", index=False)
    words = "fit", "calls <1>.csv", "--out", "desk.yaml", "--workers", 1, "--html", "fit.html"
    result = command(*words, "--target-wait", "20s", "--json")[1]
    figures = "mean_wait", "abandoned_share", "service_level", "utilization"
    assert result["verdicts"] == dict.fromkeys(figures, "agrees")
    level = next(each for each in result["checks"] if each["figure"] == "service_level")
    assert level["log"] == pytest.approx(np.mean(LOG.start - LOG.arrival <= 1 / 3), abs=0.01)
    assert qnet.load("desk.yaml").network.target_waits == pytest.approx(1 / 3)
    assert "<h1>calls &lt;1&gt;.csv</h1>" in (folder / "fit.html").read_text("utf-8")


def test_one_figure_that_differs_does_not_condemn_the_others(command):
    """A few callers were parked for an hour, which moves the mean wait and no service level."""
    log = LOG.copy()
    log.loc[log.index[log.start - log.arrival > 1][::50], "arrival"] -= 60
    dated(log, "s").to_csv("log.csv", index=False)
    _, shown, _ = command("fit", "log.csv", "--out=a.yaml", "--target-wait=20s", "--workers=1")
    assert re.search(r"agrees with the log on .*service level.* differs on mean wait", shown)
