import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qnet
from qnet.shipped_files import SPECS

PACKAGE = Path(qnet.__file__).parent
# From the top down. A module may import from its own layer and from those after it.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "report",
    "environment",
    "api",
    "logs",
    "plan",
    "explaining",
    "tune",
    "learn",
    "exact",
    "runs",
    "measure",
    "simulate",
    "parallel",
    "rule_files",
    "policies",
    "spec",
    "approximation",
    "analysis",
    "model",
    "compiled",
    "writing",
    "matrix",
    "arrays",
    "settings",
    "estimate",
    "interruption",
    "progress",
    "deadline",
    "warning",
    "errors",
    "shipped_files",
    "version",
]


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_point_down():
    """But for two public views of a network, which show where the load plan sends the jobs."""
    for file in PACKAGE.rglob("*.py"):
        own = LAYERS.index(file.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for module in imports_of(file):
            package, layer, *_ = [*module.split("."), "__init__"]
            if (file, module) != (PACKAGE / "model" / "network.py", "qnet.analysis.network"):
                assert package != "qnet" or LAYERS.index(layer) >= own, f"{file} imports {module}"


# The code that steps or solves the model. The box sweep is the one reader that knows the features.
READERS = [
    "exact",
    "simulate",
    "environment",
    "learn/ppo/drift.py",
    "learn/ppo/rollout.py",
    "learn/ppo/default/advantages.py",
    "api/deciding.py",
    *(
        f"model/{name}.py"
        for name in ("table", "rows", "soundness", "dynamics", "state", "events", "dependents")
    ),
    *(f"policies/{name}.py" for name in ("allocator", "lookup", "query")),
]


@pytest.mark.parametrize("reader", READERS)
def test_no_reader_of_the_table_names_a_feature(reader):
    """Prose may, since an error must speak of the spec's keys. A string of one word is a name."""
    path = PACKAGE / reader
    for file in sorted(path.rglob("*.py")) or [path]:
        if not file.is_relative_to(PACKAGE / "exact" / "box"):
            words = re.findall(r"'([\w.]+)'", ast.dump(ast.parse(file.read_text(encoding="utf-8"))))
            named = [word for word in words if re.search("capacit|abandon|reject|routing", word)]
            assert not named, file


# Of a network, algorithms may read its names, its shape and these switches. The rest is the spec's.
NOT_ARRAYS = """
name description time_unit class_names station_names place_names families feature_names
n_classes n_stations n_places n_activities activities activity_class activity_station skills
activities_at activities_of activity_groups classes_behind flexible class_index station_index
preemptive idling quadratic per_job by_family period features rewrites for_costs with_shifts
refuse timed_keys products classes_named contests competes ordered
"""
ALGORITHMS = "analysis", "policies", "simulate", "measure", "learn", "tune", "explaining", "plan"
PERIOD_ARRAYS = {"arrival_rates", "entry_rates", "servers", "interval_servers"}


def spec_arrays_read_in(source):
    network = qnet.load(SPECS / "nmodel.yaml").network
    barred = {name for name in dir(network) if name[0] != "_"} - set(NOT_ARRAYS.split())
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if (owner.endswith("network") and node.attr in barred) or (
                owner.endswith("period") and node.attr in PERIOD_ARRAYS
            ):
                yield ast.unparse(node)


@pytest.mark.parametrize("folder", ALGORITHMS)
def test_no_algorithm_reads_the_arrays_of_the_spec(folder):
    for file in (PACKAGE / folder).rglob("*.py"):
        assert not list(spec_arrays_read_in(file.read_text(encoding="utf-8"))), file


def test_that_bar_sees_what_a_feature_reads():
    source = (PACKAGE / "model" / "features" / "arrivals.py").read_text(encoding="utf-8")
    assert {"network.entry_rates", "period.arrival_rates"} <= set(spec_arrays_read_in(source))


def test_one_file_imports_tensorflow():
    importers = [file for file in PACKAGE.rglob("*.py") if "tensorflow" in imports_of(file)]
    assert importers == [PACKAGE / "learn" / "neural" / "backend.py"]


def loaded_by(code):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("words", [["--help"], ["check", str(SPECS / "nmodel.yaml")]])
def test_quick_commands_import_nothing_slow(words):
    loaded = loaded_by(f"from qnet.cli.main import main\nassert main({words!r}) == 0")
    assert not loaded & {"numba", "scipy", "tensorflow", "matplotlib", "pandas"}


def test_only_fitting_imports_tensorflow():
    """Neither the public names nor the modules whose functions run on workers."""
    names = [name for name in qnet.__all__ if name != "make_env"]
    modules = "qnet.learn.ppo.start, qnet.learn.paper.episodes"
    code = f"import {modules}\n[getattr(qnet, n) for n in {names!r}]"
    assert "tensorflow" not in loaded_by(code)


def test_what_the_benchmarks_import_from_the_package_is_there():
    """They are too long to run here, and would otherwise break unseen."""
    for file in (Path(__file__).parent / "benchmarks").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("qnet"):
                exec(ast.unparse(node), {})
