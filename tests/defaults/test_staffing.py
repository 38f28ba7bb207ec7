"""`staff` buys servers only for jobs that come, and calls a level reached only if it is."""

import pytest
from pitfalls import queue
from staffing_cases import erlang_c_level

import qnet


def test_a_class_that_was_not_seen_in_an_hour_does_not_set_its_servers():
    def calls(quiet, busy):
        rates = [0] * 6 + [quiet] + [busy] * 7 + [quiet] + [0] * 9
        patience = {"abandonment_rate": 1 / 7, "abandonment_cost": 1, "target_wait": "20 s"}
        return {"station": "agent", "arrival_rate": rates, "mean_service_time": 3, **patience}

    spec = {
        "time_unit": "minute",
        "period": "24 h",
        "preemptive": False,
        "stations": {"agent": {"servers": [1] * 24}},
        "classes": {"main": calls(1 / 60, 1.5), "rare": calls(2e-5, 0.02)},
    }
    servers = qnet.staff(spec, service_level=0.8, workers=1).servers["agent"]
    assert max(servers[6], servers[14]) <= 2 and not any(servers[:6] + servers[16:])
    assert set(servers[7:14]) <= {6, 7}


@pytest.mark.parametrize("seed", range(16))
def test_a_level_under_the_target_is_never_called_reached(seed):
    """The target is a hair above what 7 servers give."""
    target = erlang_c_level(7, 5, 0.2) + 0.001
    spec = queue(arrival_rate=5, target_wait=0.2)
    result = qnet.staff(spec, service_level=target, seed=seed, workers=1)
    assert result.reached and result.classes["job"].service_level.value >= target
    assert result.servers["desk"] in (7, 8)


def test_a_station_that_the_servers_would_overload_is_named():
    """Four servers pass on 3.2 jobs in a unit of time, and five 3.6, where b can do 3.33."""
    impatient = {"target_wait": 0.5, "abandonment_rate": 1, "abandonment_cost": 0}
    spec = {
        "preemptive": False,
        "stations": {"a": {"servers": 1}, "b": {"servers": 2}},
        "classes": {
            "x": {"station": "a", "arrival_rate": 4, "mean_service_time": 1, **impatient},
            "y": {"station": "b", "mean_service_time": 0.6},
        },
        "routing": {"x": {"y": 1}},
    }
    with pytest.raises(qnet.OverloadedError, match=r'station "b" .* 5 or more servers at "a"'):
        qnet.staff(spec, "a", service_level=0.8, workers=1)
