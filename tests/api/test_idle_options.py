import pytest
from closed_forms import one_station

import qnet

QUEUE = one_station(a={"arrival_rate": 0.5, "service_rate": 1}) | {"preemptive": False}
SHORT = {"events": 10_000}


@pytest.mark.parametrize(
    ("rule", "options", "idle"),
    [
        ("cmu", SHORT, {"precision": 0.05}),
        ("cmu", {"arrivals": 10_000}, {"precision": 0.05}),
        ("cmu", SHORT, {"tolerance": 0.01}),
        ("cmu", SHORT, {"decisions": "greedy"}),
        ("pr", SHORT, {"decisions": "redrawn"}),
        ("cmu", SHORT | {"method": "regenerative"}, {"batches": 20}),
        ("cmu", {"method": "exact"}, {"precision": 0.05, "batches": 20, "seed": 3}),
        ("cmu", {"method": "exact"}, {"warm_up": 10}),
    ],
)
def test_an_option_with_no_effect_says_so_and_changes_nothing(rule, options, idle):
    plain = qnet.baseline(rule, QUEUE, workers=1, **options)
    result = qnet.baseline(rule, QUEUE, workers=1, **options, **idle)
    assert result.average_cost == plain.average_cost and not plain.warnings
    flags = {warning.split()[0] for warning in result.warnings if "has no effect" in warning}
    assert flags == {"--" + key.replace("_", "-") for key in idle}
