"""Specs that are valid, but may describe another system than their author has in mind."""

import pytest

import qnet


def spec_of(servers, rates, **keys):
    classes = {f"c{j}": {"arrival_rate": 0.1, "service_rate": at} for j, at in enumerate(rates)}
    stations = {name: {"servers": count} for name, count in servers.items()}
    return {"stations": stations, "classes": classes, **keys}


@pytest.mark.parametrize(
    ("rates", "keys", "warned"),
    [
        ([{"s": 1}, {"s": 1, "t": 1}], {}, True),
        ([{"s": 1, "t": 2}], {}, True),  # a job can move to the faster server
        ([{"s": 1}, {"t": 1}], {"idling": True}, True),
        ([{"s": 1}, {"t": 1}], {}, False),
        ([{"s": 1, "t": 1}], {}, False),
        ([{"s": 1}, {"s": 1, "t": 1}], {"preemptive": True}, False),
        ([{"s": 1}, {"s": 1, "t": 1}], {"preemptive": False}, False),
    ],
)
def test_preemption_that_matters_and_was_not_chosen_is_pointed_out(rates, keys, warned):
    warnings = qnet.load(spec_of({"s": 2, "t": 1}, rates, **keys)).warnings
    assert ["can be interrupted" in text for text in warnings] == [True] * warned


def test_it_reaches_a_result():
    spec = spec_of({"s": 1}, [{"s": 1}, {"s": 1}])
    result = qnet.baseline("cmu", spec, method="exact", workers=1)
    assert any("can be interrupted" in text for text in result.warnings)


@pytest.mark.parametrize(("preemptive", "words"), [(True, "can be"), (False, "is never")])
def test_check_says_whether_service_can_be_interrupted(command, folder, preemptive, words):
    spec = qnet.load(spec_of({"s": 1}, [{"s": 1}], preemptive=preemptive))
    (folder / "a.yaml").write_text(spec.text)
    assert f"service {words} interrupted" in command("check", "a.yaml")[1]
    assert command("check", "a.yaml", "--json")[1]["preemptive"] is preemptive


@pytest.mark.parametrize(
    ("rates", "capacity", "advice"),
    [
        ({"s": 1}, 2, "2 waiting places, write 6"),
        ({"s": 1}, 4, None),  # Erlang's loss system
        ({"s": 1, "t": 1}, 5, "5 waiting places, write 18"),
        ({"s": 1, "t": 0.5}, 5, None),  # t takes only the overflow
    ],
)
def test_a_capacity_below_the_servers_is_pointed_out(rates, capacity, advice):
    spec = spec_of({"s": 4, "t": 9}, [rates, {"t": 1}], preemptive=False)
    spec["classes"]["c0"] |= {"capacity": capacity, "rejection_cost": 1}
    warnings = qnet.load(spec).warnings
    assert [text.endswith(advice) for text in warnings] == [True] * bool(advice)


def test_the_shipped_specs_draw_no_warning():
    assert not [text for path in qnet.examples() for text in qnet.load(path).warnings]
