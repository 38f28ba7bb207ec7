import pytest

from qnet.errors import OverloadedError
from qnet.spec.reader import parse_spec


def read(stations, routing=None, **classes):
    spec = {"stations": stations, "classes": classes, "routing": routing, "preemptive": True}
    return parse_spec(spec, "line.yaml")


def refusal(*args, **classes):
    with pytest.raises(OverloadedError) as caught:
        read(*args, **classes)
    return str(caught.value)


def job(arrival_rate, limit=None, **rates):
    return {"arrival_rate": arrival_rate, "service_rate": rates, **(limit or {})}


LIMITS = [{"capacity": 5, "rejection_cost": 1}, {"abandonment_rate": 0.1, "abandonment_cost": 1}]


def test_the_bottleneck_and_its_classes_are_named():
    assert refusal(
        ["litho", "oven"], expose1=job(0.6, litho=1), expose2=job(0.96, litho=2), b=job(1, oven=2)
    ) == (
        'line.yaml: station "litho" is overloaded (load 1.08: expose1 0.60, expose2 0.48); '
        "it needs 8% more capacity"
    )


def test_every_overloaded_station_is_named_the_worst_first():
    first, second = refusal(["s", "t"], a=job(2, s=1), b=job(3, t=1)).splitlines()
    assert '"t"' in first
    assert '"s"' in second


def test_a_load_of_one_but_for_rounding():
    assert 0.7 + 0.2 + 0.1 < 1
    assert "exactly 1" in refusal(["s"], a=job(0.7, s=1), b=job(0.2, s=1), c=job(0.1, s=1))
    assert read(["s"], a=job(0.999999, s=1)).plan.load == 0.999999


def test_only_a_set_of_flexible_stations_is_short():
    assert refusal(
        ["s", "t", "u"], a=job(1.2, s=1, t=1), b=job(1, s=1, t=1), c=job(0.1, t=1, u=9)
    ) == (
        'line.yaml: stations "s", "t" together are overloaded (load 1.10: a 0.60, b 0.50); '
        "they need 10% more capacity"
    )


def test_servers_count():
    assert read({"s": {"servers": 4}}, a=job(3, s=1)).plan.load == 0.75
    assert "load 1.25" in refusal({"s": {"servers": 4}}, a=job(5, s=1))


@pytest.mark.parametrize("limit", LIMITS)
def test_a_class_that_sheds_jobs_may_be_overloaded(limit):
    spec = read(["s", "t"], a=job(2, limit, s=1), b=job(0.5, t=1))
    assert (spec.plan.load, spec.warnings) == (2, ())


@pytest.mark.parametrize("limit", LIMITS)
def test_flow_that_cannot_be_shed_is_refused(limit):
    assert "load 1.50" in refusal(["s"], a=job(2, limit, s=1), b=job(1.5, s=1))
    assert "load 2.00" in refusal(["s", "t"], {"a": {"b": 1}}, a=job(2, s=1), b=job(0, limit, t=1))


@pytest.mark.parametrize("limit", LIMITS)
def test_an_unlimited_class_that_a_policy_could_starve_warns(limit):
    (warning,) = read(["s"], a=job(2, limit, s=1), b=job(0.5, s=1)).warnings
    assert 'class "b" may grow without bound' in warning


@pytest.mark.parametrize(("speed", "warnings"), [(0.9, 1), (1.1, 0)])
def test_a_class_downstream_gets_at_most_what_is_served(speed, warnings):
    spec = read(["s", "t"], {"a": {"b": 1}}, a=job(2, LIMITS[0], s=1), b=job(0, t=speed))
    assert len(spec.warnings) == warnings
