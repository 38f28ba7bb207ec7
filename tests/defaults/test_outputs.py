"""No command replaces a file unasked, and none ever replaces an input."""

import shutil
from pathlib import Path

import pytest

import qnet

TESTS = Path(__file__).parents[1]
RUN = TESTS / "runs" / "format_1" / "trained"
QUICK = "--events", 5000, "--workers", 1
RULE = "--policy", "rule.yaml"
WRITERS = [
    ("compare", "shop.yaml", "--rules", "lbfs", *RULE, *QUICK, "--csv"),
    ("compare", "shop.yaml", "--rules", "lbfs", *RULE, *QUICK, "--html"),
    ("explain", "--spec", "shop.yaml", *RULE, *QUICK, "--html"),
    ("explain", "--spec", "shop.yaml", *RULE, *QUICK, "--out"),
    ("plot", "--spec", "shop.yaml", *RULE, "--out"),
    ("staff", "shop.yaml", "--service-level", "80%", "--out"),
]
each_writer = pytest.mark.parametrize("words", WRITERS, ids=lambda words: words[0] + words[-1])


@pytest.fixture
def files(folder):
    """Returns a function that gives every file's content."""
    shutil.copytree(TESTS / "rule_files" / "format_1", folder, dirs_exist_ok=True)
    (folder / "notes.svg").write_text("mine")
    return lambda: {path: path.read_bytes() for path in folder.rglob("*.*")}


@each_writer
def test_a_file_is_not_replaced_unasked(command, files, words):
    before = files()
    code, _, errors = command(*words, "notes.svg")
    assert code == 2 and "--overwrite" in errors and files() == before


@each_writer
def test_an_input_is_never_replaced_under_any_name(command, folder, files, words):
    (folder / "link.svg").hardlink_to(folder / "shop.yaml")
    before = files()
    for name in ["link.svg", *["rule.yaml", "./shop.yaml"] * (words[0] in ("compare", "explain"))]:
        code, _, errors = command(*words, name, "--overwrite")
        assert code == 2 and "is an input" in errors and files() == before


def test_the_functions_keep_to_the_same(folder, files):
    spec = qnet.examples()[0].with_name("crisscross_IL.yaml")
    comparison = qnet.compare(spec, rules=["lbfs"], events=5000, workers=1, minutes=0.05)
    for write in (
        lambda **options: qnet.write_report(comparison, "notes.svg", **options),
        lambda **options: qnet.plot(RUN, "notes.svg", "curve", **options),
    ):
        (folder / "notes.svg").write_text("mine")
        with pytest.raises(qnet.InputError, match="exists"):
            write()
        write(overwrite=True)
        assert "<svg" in (folder / "notes.svg").read_text(encoding="utf-8")


def test_two_outputs_cannot_share_a_file(command, files):
    code, _, errors = command(*WRITERS[0], "out.txt", "--html", "./out.txt")
    assert code == 2 and "a file of its own" in errors


@pytest.mark.parametrize("name", ["run.json", "spec.yaml", "curve.csv", "policy.npz", "critic.npz"])
def test_no_file_of_a_run_is_written_over(command, folder, files, name):
    shutil.copytree(RUN, folder / "run")
    code, _, errors = command(*WRITERS[0], f"run/{name}", "--overwrite")
    assert code == 2 and "part of a run" in errors


def test_an_example_that_was_edited_is_not_copied_over_unasked(folder):
    (copy := qnet.examples(folder)[-1]).write_text("mine")
    with pytest.raises(qnet.InputError, match="--overwrite"):
        qnet.examples(folder)
    assert copy.read_text() == "mine" != qnet.examples(folder, overwrite=True)[-1].read_text()
