"""What a spec leaves unsaid is refused wherever either guess would mislead some users."""

import pytest
from pitfalls import help_desk, queue, saved, surgery
from random_networks import two_classes

import qnet

QUICK = "--workers", 1, "--json"


@pytest.mark.parametrize("name", ["train", "solve-dp"])
@pytest.mark.parametrize(
    ("spec", "key"),
    [
        (help_desk(), "abandonment_cost"),
        (queue(arrival_rate=0.9, capacity=3), "rejection_cost"),
        (queue(arrival_rate=0.9, may_reject=True), "rejection_cost"),
    ],
)
def test_nothing_is_optimised_until_each_loss_has_a_cost(command, folder, name, spec, key):
    code, result, _ = command(name, saved(folder, spec), "--minutes", 0.05, *QUICK)
    assert code == 2 and f'add "{key}: COST"' in result["error"]["message"]
    assert not list(folder.glob("runs/*"))
    assert "loss_cost_missing" in qnet.check(spec).warning_codes


def test_a_typed_cost_of_zero_is_taken_at_its_word():
    free, dear = (qnet.solve(help_desk(abandonment_cost=c), workers=1) for c in (0, 50))
    # Where hanging up is free, sales calls leave sooner unanswered than answered.
    assert free.average_cost < 0.25 * 4 + 0.2 * 3 + 0.1 < dear.average_cost
    assert not free.warnings


def test_compare_names_no_best_while_losses_are_free():
    options = {"rules": ["fbfs", "lbfs"], "events": 20_000, "workers": 1}
    free, priced = (qnet.compare(help_desk(**k), **options) for k in ({}, {"abandonment_cost": 9}))
    assert free.best_rule is None and all(row.saving is None for row in free.policies)
    assert priced.best_rule


@pytest.mark.parametrize(
    "words",
    [["baseline", "cmu"], ["compare"], ["train"], ["solve-dp"], ["staff", "--service-level=80%"]],
)
def test_doctors_are_not_interrupted_unasked(command, folder, words):
    code, result, _ = command(*words, saved(folder, surgery()), "--minutes", 0.05, *QUICK)
    assert code == 2 and 'add "preemptive: false"' in result["error"]["message"]


def test_such_a_spec_passes_check_with_a_warning(command, folder):
    code, text, warned = command("check", saved(folder, surgery()))
    assert code == 0 and "preemptive: false" in warned and "preemptive: true" not in text


def test_without_interruptions_half_are_seen_in_time_and_four_doctors_are_needed():
    spec = surgery(preemptive=False)
    level = qnet.baseline("cmu", spec, workers=1, precision=0.03).classes["urgent"].service_level
    assert level.value == pytest.approx(0.475, abs=0.015)
    assert qnet.staff(spec, service_level=0.8, workers=1).servers == {"doctors": 4}


def test_only_the_papers_model_is_preemptive_by_default():
    paper = {key: value for key, value in two_classes().items() if key != "preemptive"}
    assert "preemption_assumed" in qnet.load(paper).warning_codes
    assert "preemption_missing" in qnet.load(paper | {"time_unit": "hour"}).warning_codes
    alone = {key: value for key, value in queue(3, arrival_rate=1).items() if key != "preemptive"}
    assert not qnet.load(alone).warnings  # one class, so there is nothing to turn to
