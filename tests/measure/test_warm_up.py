import pytest
import yaml
from closed_forms import one_station

import qnet
from qnet import deadline
from qnet.api.evaluation import Evaluation, assess
from qnet.measure.ensemble import Ensemble
from qnet.policies import rules

HALF_FULL = one_station(a={"arrival_rate": 0.5, "service_rate": 1})
NEARLY_FULL = one_station(100, a={"arrival_rate": 99.9, "service_rate": 1})


def test_a_long_warm_up_is_announced_first_and_shows_its_progress(command, folder):
    lines = []
    with pytest.raises(qnet.NotConvergedError, match='"a" at station "s".*--warm-up'):
        qnet.baseline("cmu", NEARLY_FULL, minutes=0.005, workers=1, progress=lines.append)
    del lines[0]  # it prepares
    assert "warming up for 1e+09 events" in lines[0] and "--warm-up" in lines[0]
    assert "warming up: 0% of 1e+09 events" in lines[1]
    (folder / "full.yaml").write_text(yaml.safe_dump(NEARLY_FULL))
    _, _, errors = command("baseline", "cmu", "full.yaml", "--minutes", 0.001, "--workers", 1)
    assert errors.startswith(lines[0])


@pytest.mark.parametrize("events", [0, 1000])
def test_it_can_be_set_and_warns_if_that_is_too_short(events):
    result = qnet.baseline("cmu", NEARLY_FULL, warm_up=events, events=50_000, workers=1)
    assert result.details["warm_up"] == 16 * events
    assert "--warm-up is too short" in result.warnings[0]


def test_a_warm_up_that_is_long_enough_draws_no_warning():
    result = qnet.baseline("cmu", HALF_FULL, warm_up=500, workers=1)
    assert abs(result.average_cost - 1) < 2 * result.half_width and not result.warnings


def test_a_set_warm_up_does_not_hide_instability():
    with pytest.raises(qnet.UnstableError):
        n_model = next(path for path in qnet.examples() if path.stem == "nmodel")
        qnet.baseline("cmu", n_model, warm_up=10, events=10**5, workers=1)


@pytest.mark.parametrize("warm_up", [{}, {"warm_up": 100_000}])
def test_slow_patience_is_not_called_the_edge_of_stability(warm_up, monkeypatch):
    """The time runs out after a number of events, so that a busy machine changes nothing."""
    spec = {
        "stations": ["a", "b"],
        "classes": {
            "fast": {"station": "a", "arrival_rate": 90, "service_rate": 100},
            "slow": {
                "station": "b",
                "arrival_rate": 1.2,
                "service_rate": 1,
                "abandonment_rate": 0.002,
            },
        },
    }
    run = Ensemble.run

    def until_late(self, *arguments):
        rows = run(self, *arguments)
        deadline.add_compiling(-1e4 * (self.chains[0].events > (200_000 if warm_up else 800_000)))
        return rows

    monkeypatch.setattr(deadline, "_compiling", 0.0)
    monkeypatch.setattr(Ensemble, "run", until_late)
    with pytest.raises(qnet.NotConvergedError, match='"slow" is stable, but slow to settle'):
        qnet.baseline("cmu", spec, workers=1, **warm_up)


def test_a_tentative_measurement_gives_its_figures_with_a_warning(here):
    spec = qnet.load(NEARLY_FULL)
    result = assess(spec, rules.cmu(spec.network), Evaluation(minutes=0.005), here, tentative=True)
    assert 90 < result.average_cost < 1500 and result.details["batches"] == 16
    assert "have not settled" in result.warnings[0]
