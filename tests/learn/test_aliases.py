"""A hyperparameter with two names takes either, wherever it is given."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from random_networks import two_classes

import qnet
from qnet.learn.presets import PRESETS, hyperparameters_from, unheeded_settings
from qnet.settings import option_name
from qnet.shipped_files import SPECS

UNFINISHED = Path(__file__).parents[1] / "runs" / "format_1" / "unfinished"
SPEC = SPECS / "crisscross_IL.yaml"

each_pair = pytest.mark.parametrize(
    ("name", "alias", "value", "other"),
    [
        ("probability_floor", "recall", 0.25, 0),
        ("idling_penalty", "reluctance", 2.5, 0),
        ("burn_in", "skipped", 7, 0),
        ("anneal_from", "hold", 0.75, 0),
        ("trace_length", "horizon", 12.5, 1),
    ],
)


@pytest.fixture
def reached(monkeypatch):
    """The hyperparameters with which each training would have begun. None does."""
    found = []

    def stop(run, hparams, *_):
        found.append(hparams)
        raise KeyboardInterrupt

    monkeypatch.setattr("qnet.api.training.TrainingRun", stop)
    return found


@each_pair
def test_either_name_or_both_set_it_and_the_run_stores_the_alias(
    command, folder, reached, name, alias, value, other
):
    for keys in [name], [alias], [name, alias]:
        (folder / "s.yaml").write_text("".join(f"{key}: {value}\n" for key in keys))
        command("train", SPEC, "--workers", 1, "--settings", "s.yaml")
        command("train", SPEC, "--workers", 1, *(f"{option_name(key)}={value}" for key in keys))
        with pytest.raises(KeyboardInterrupt):
            qnet.train(SPEC, workers=1, **dict.fromkeys(keys, value))
    assert reached == 9 * [replace(PRESETS["default"], **{name: value})]
    stored = json.loads((folder / "runs" / "run1" / "run.json").read_text())["settings"]
    assert stored[alias] == value
    assert stored.keys() == json.loads((UNFINISHED / "run.json").read_text())["settings"].keys()


@each_pair
def test_an_option_overrides_the_file_under_either_name(folder, reached, name, alias, value, other):
    for in_file, option in (name, alias), (alias, name):
        (folder / "s.yaml").write_text(f"{in_file}: {value}\n")
        with pytest.raises(KeyboardInterrupt):
            qnet.train(SPEC, workers=1, settings_file="s.yaml", **{option: other})
    assert [getattr(hparams, name) for hparams in reached] == [other, other]


@each_pair
def test_two_values_are_refused(command, folder, reached, name, alias, value, other):
    flag, second = option_name(name), option_name(alias)
    code, _, errors = command("train", SPEC, flag, value, second, other)
    assert code == 2 and second in errors and f"keep only {flag}" in errors
    (folder / "s.yaml").write_text(f"{name}: {value}\nchains: 8\n{alias}: {other}\n")
    code, _, errors = command("train", SPEC, "--settings", "s.yaml")
    assert code == 2 and "s.yaml:3:" in errors and f'keep only "{name}"' in errors
    with pytest.raises(qnet.InputError, match="two names of one setting"):
        qnet.train(SPEC, **{name: other, alias: value})
    assert not reached and not list(folder.glob("runs/*"))


@pytest.mark.parametrize("key", ["burn_in", "skipped"])
def test_a_stored_run_resumes_under_either_name_with_its_own_value(folder, reached, key):
    shutil.copytree(UNFINISHED, run := folder / "run")
    with pytest.raises(qnet.InputError, match=f"^{option_name(key)} differs"):
        qnet.train(name=run, resume=True, **{key: 5})
    with pytest.raises(KeyboardInterrupt):
        qnet.train(name=run, resume=True, workers=1, **{key: 32})
    assert [hparams.burn_in for hparams in reached] == [32]


@pytest.mark.parametrize("key", ["idling_penalty", "reluctance"])
def test_messages_use_the_name_that_was_given(key):
    with pytest.raises(qnet.InputError, match=f"^{option_name(key)} must be a number"):
        hyperparameters_from({key: -1})
    network = qnet.load(two_classes()).network
    (warning,) = unheeded_settings({key: 2}, hyperparameters_from({key: 2}), network)
    assert warning.startswith(f"{option_name(key)} has no effect")
