import re
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qnet
from qnet.policies.custom import custom_policy
from qnet.policies.rules import kanban, priority, threshold
from qnet.report.figures import map_figures
from qnet.report.frame import Wishes, frame_for, in_service
from qnet.report.policy_map import caption, draw_map, policy_map
from qnet.shipped_files import SPECS
from qnet.simulate.visits import sample_visits
from qnet.spec.reader import parse_spec


def chart_of(network, policy, **wishes):
    visits = sample_visits(network, policy, seed=0)
    return policy_map(network, policy, frame_for(network, visits, Wishes(**wishes)), visits)


def shared_station(servers=1, **keys):
    job = {"station": "s", "arrival_rate": 0.3 * servers, "service_rate": 1}
    spec = {"stations": {"s": {"servers": servers}}, "classes": {"a": job, "b": dict(job)}}
    return qnet.load(spec | keys).network


def test_visits_follow_the_stationary_law():
    network = shared_station()
    visits = sample_visits(network, priority(network, ["a"]), seed=0)
    law = np.bincount(visits.queues.sum(axis=1), visits.weights)
    assert law[:4] == pytest.approx(0.4 * 0.6 ** np.arange(4), abs=0.015)


def test_a_threshold_shows_at_its_level_and_the_outline_holds_its_share():
    network = qnet.load(SPECS / "nmodel.yaml").network
    policy = threshold(network, "c1", 11, ["c2"], ["c1"])
    visits = sample_visits(network, policy, seed=0)
    frame = frame_for(network, visits, Wishes(classes=["c2", "c1"], up_to=[140, 60]))
    chart = policy_map(network, policy, frame, visits)
    assert frame.station == 1
    assert chart.started[:12, 1:, 1].all() and chart.started[12:, :, 0].all()
    inside = np.pad(chart.usual, (0, 1000))[visits.queues[:, 0], visits.queues[:, 1]]
    assert 0.9 <= visits.weights @ inside < 0.92


def test_a_pool_shows_its_servers():
    network = shared_station(servers=5)
    chart = chart_of(network, priority(network, ["b"]), up_to=7)
    a, b = np.meshgrid(*chart.frame.counts)
    assert (chart.started[..., 0] == np.minimum(a, 5 - np.minimum(b, 5))).all()


def test_without_preemption_one_free_server_chooses_among_waiting_jobs():
    network = shared_station(servers=5, preemptive=False)
    chart = chart_of(network, priority(network, ["b"]))
    a, b = np.meshgrid(*chart.frame.counts)
    assert chart.frame.busy.sum() == 4 and "already busy" in caption(network, chart.frame)
    assert (chart.started[..., 1] == (b > 0)).all()
    assert (chart.started[..., 0] == (a > 0) & (b == 0)).all()


def test_a_frame_keeps_within_capacities():
    network = qnet.load(SPECS / "hospital_wards.yaml").network
    frame = chart_of(network, priority(network, []), up_to=1000).frame
    queues = frame.fixed.copy()
    queues[list(frame.classes)] = [counts[-1] for counts in frame.counts]
    assert (queues + in_service(network, frame.busy) <= network.capacities).all()


def test_a_class_has_one_colour_at_every_station_and_on_any_axes():
    rates = {"a": {"s": 1}, "b": {"s": 1, "t": 1}, "c": {"s": 1, "t": 1}, "d": {"t": 1}}
    classes = {name: {"arrival_rate": 0.1, "service_rate": at} for name, at in rates.items()}
    network = qnet.load({"stations": ["s", "t"], "classes": classes}).network
    seen = set()
    for station, axes in ("s", "ab"), ("s", "bc"), ("t", "cd"):
        chart = chart_of(network, priority(network, ["a"]), station=station, classes=list(axes))
        draw_map((figure := Figure()).add_subplot(), chart, "")
        legend = figure.legends[0]
        for text, patch in zip(legend.texts, legend.legend_handles, strict=True):
            if text.get_text().startswith("serves"):
                seen.add((text.get_text(), patch.get_facecolor()))
    assert len(seen) == len(dict(seen)) == len({colour for _, colour in seen}) == 4


@pytest.mark.parametrize("preemptive", [True, False])
def test_the_report_shows_a_threshold_switch_as_the_watched_class_varies(preemptive):
    text = (SPECS / "crisscross_BL.yaml").read_text().replace("true", str(preemptive))
    spec = parse_spec(text)
    rule = threshold(spec.network, "c2", 9, ["c1", "c3"], ["c3", "c1"])
    row = SimpleNamespace(name="threshold", kind="rule", policy=rule)
    page = "".join(map(str, map_figures(SimpleNamespace(spec=spec, seed=0), [row])))
    assert "c2: jobs" in page and len(set(re.findall("s (c[13])<", page))) == 2


def test_the_map_of_a_rule_that_draws_repeats():
    network = shared_station()
    policy = custom_policy(lambda state, station, job_class: np.random.random(), network)
    one, other = (chart_of(network, policy) for _ in range(2))
    assert (one.started == other.started).all() and (one.usual == other.usual).all()
    assert np.array_equal(*(sample_visits(network, policy, 0).queues for _ in range(2)))


def test_a_kanban_limit_shows_at_the_station_that_it_holds_back():
    spec = qnet.load(SPECS / "costly_stock.yaml")
    rule = kanban(spec.network, [], {"turned": 9})
    row = SimpleNamespace(name="kanban", kind="rule", policy=rule)
    page = "".join(map(str, map_figures(SimpleNamespace(spec=spec, seed=0), [row])))
    lathe = page.partition("<h3>lathe")[2].partition("<h3>")[0]
    assert "turned: jobs" in lathe and "pressed: jobs" in lathe
