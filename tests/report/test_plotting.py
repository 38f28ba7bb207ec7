from xml.etree import ElementTree

import matplotlib
import pytest

import qnet


@pytest.fixture(scope="module")
def run(tmp_path_factory, awkward_spec, make_run):
    return make_run(tmp_path_factory.mktemp("runs") / "_$a$", awkward_spec, [1, 0, 0]).path


def texts(file):
    return [node.text for node in ElementTree.parse(file).findall(".//{*}text")]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_the_suffix_chooses_the_format(run, tmp_path, suffix, start):
    assert qnet.plot(run, tmp_path / f"map.{suffix}").file.read_bytes().startswith(start)


def test_names_are_drawn_as_typed_and_no_setting_leaks(run, tmp_path):
    drawn = texts(qnet.plot(run, tmp_path / "map.svg").file)
    assert {"[red] under _$a$", "<script>: jobs", "serves $x_1$"} <= set(drawn)
    assert matplotlib.rcParams["text.parse_math"]


def test_a_stage_is_drawn_with_its_own_policy(run, tmp_path):
    def served(**options):
        fixed = {"classes": ["<script>", "=1+1"], "fix": {"$x_1$": 1}}
        return texts(qnet.plot(run, tmp_path / "map.svg", overwrite=True, **fixed, **options).file)

    assert "serves <script>" in served() and "serves <script>" not in served(stage=1)


def test_a_character_that_no_font_has_is_reported(run, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", list)
    assert "査検" in qnet.plot(run, tmp_path / "map.png", station="検査").warnings[-1]
    assert "missing_font" not in qnet.plot(run, tmp_path / "map.svg", station="検査").warning_codes


def test_the_command_draws_a_curve(run, command):
    code, out, _ = command("plot", "--policy", run, "--out", "c.svg", "--kind", "curve", "--json")
    assert (code, out["file"]) == (0, "c.svg")
    assert {"seen in training", "evaluated"} <= set(texts("c.svg"))


def test_a_maps_option_has_no_effect_on_a_curve_and_says_so(run, tmp_path):
    (warning,) = qnet.plot(run, tmp_path / "curve.svg", "curve", stage=1).warnings
    assert warning.startswith("--stage has no effect with --kind curve")


def test_whole_floats_are_counts(run, tmp_path):
    drawn = qnet.plot(run, tmp_path / "map.svg", fix={"=1+1": 2.0}, up_to=1e1, stage=1.0)
    assert "=1+1=2" in drawn.caption


def test_an_optimal_run_has_a_map_and_no_curve(awkward_spec, folder):
    qnet.solve(awkward_spec, "best", workers=1)
    assert "serves <script>" in texts(qnet.plot("best", "map.svg").file)
    with pytest.raises(qnet.InputError, match="no learning curve"):
        qnet.plot("best", "curve.svg", "curve")


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--out", "map.jpg"], ".png, .svg or .pdf"),
        (["--out", "nowhere/map.png"], "no folder"),
        (["--station", "red"], 'did you mean "[red]"'),
        (["--classes", "$x_1$"], "two different classes"),
        (["--classes", "$x_1$,=1+1", "--fix", "=1+1=1"], "on an axis"),
        (["--fix", "=1+1=3"], "room for 2"),
        (["--fix", "=1+1=-1"], "whole number"),
        (["--fix", "3"], "CLASS=N"),
        (["--up-to", "1,2,3"], "one for each axis"),
        (["--stage", "7"], "saved stages are: 1"),
    ],
)
def test_bad_options_are_named(run, command, folder, words, complaint):
    code, _, err = command("plot", "--policy", run, "--out", "map.png", *words)
    assert code == 2 and complaint in err and not list(folder.iterdir())
