import functools
import gc
import importlib
import random
import subprocess
import sys
from random import gauss

import numba
import numpy as np
import pytest
from numba.core.ccallback import CFunc
from numba.extending import overload, register_jitable
from numpy.random import rand
from random_networks import two_classes

import qnet
from qnet.policies import custom
from qnet.shipped_files import SPECS

SPEC = SPECS / "crisscross_BM.yaml"
QUICK = {"events": 100_000, "workers": 1}


def test_a_scoring_function_runs_like_the_rule_that_it_spells_out():
    network = qnet.load(SPEC).network
    weights = network.service_rates * network.holding_costs

    def mine(state, station, job_class):
        return weights[station, job_class] * state.jobs[job_class]

    result = qnet.baseline(mine, SPEC, **QUICK)
    assert result.policy == "mine"
    assert result.average_cost == qnet.baseline("maxweight", SPEC, **QUICK).average_cost


def out_of_bounds(state, station, job_class):
    return state.jobs[job_class + 1]


def writes(state, station, job_class):
    state.jobs[0] = 0
    return 1.0


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (out_of_bounds, "raised an error"),
        (lambda state, station, job_class: np.nan, "not finite"),
        (writes, "cannot be compiled"),
        (lambda state: 1.0, "must take"),
    ],
)
def test_a_faulty_function_gives_an_error_and_no_number(function, complaint):
    with pytest.raises(qnet.InputError, match=complaint):
        qnet.baseline(function, SPEC, **QUICK)


@pytest.mark.slow
def test_it_reaches_workers_from_a_script_with_no_main_guard(folder):
    (folder / "script.py").write_text(
        "import qnet\n"
        "def last(state, station, job_class):\n"
        "    return job_class\n"
        f"print(qnet.baseline(last, {str(SPEC)!r}, events=100_000, workers=2).average_cost)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert float(done.stdout) == qnet.baseline("lbfs", SPEC, **QUICK).average_cost


def test_a_name_in_place_of_a_number_is_refused():
    def by_name(state, station, job_class):
        return 1.0 if job_class == "b" else 0.0

    job = {"station": "s", "arrival_rate": 1, "service_rate": 3}
    with pytest.raises(qnet.InputError, match=r'uses the name "b".*write 1'):
        qnet.baseline(by_name, {"stations": ["s"], "classes": {"a": job, "b": job}})


def favoured(function, workers=1):
    """Of two like classes at load 0.3 each, the one that is served first has 3/7 jobs."""
    classes = qnet.baseline(function, two_classes(), events=100_000, workers=workers).classes
    jobs = [figures.mean_jobs.value for figures in classes.values()]
    assert min(jobs) == pytest.approx(3 / 7, rel=0.05)
    return np.argmin(jobs)


RULES = """
import collections, enum, numba, numpy as np
import settings_of_mine as settings

class Kind(enum.IntEnum):
    FIRST = 0

Signs = collections.namedtuple("Signs", "own")
SIGNS, WEIGHTS = Signs(1.0), np.array([1.0, 2.0])

@numba.njit
def helper(job_class):
    return WEIGHTS[job_class + Kind.FIRST.value] * SIGNS.own

def rule(state, station, job_class):
    return +helper(job_class) * settings.SIGN
"""


@pytest.fixture
def rules(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (folder / "settings_of_mine.py").write_text("SIGN = 1.0")
    (folder / "rules_of_mine.py").write_text(RULES)
    yield importlib.import_module("rules_of_mine")
    del sys.modules["rules_of_mine"], sys.modules["settings_of_mine"]


def test_the_function_is_measured_as_it_is_now(rules, folder):
    assert favoured(rules.rule) == 1
    (folder / "rules_of_mine.py").write_text(RULES.replace("+helper", "-helper"))
    assert favoured(importlib.reload(rules).rule) == 0
    rules.WEIGHTS[0] = 3.0
    assert favoured(rules.rule) == 1
    rules.settings.SIGN = -1.0
    assert favoured(rules.rule) == 0
    rules.helper = lambda job_class: job_class
    assert favoured(rules.rule) == 1


def test_workers_need_not_import_its_module(rules, folder):
    for file in folder.glob("*.py"):
        file.unlink()
    assert favoured(rules.rule, workers=2) == 1


def weighted(state, station, job_class, weights, *, power=1):
    return weights[job_class] ** power


def scaled(factor, value):
    return factor * value


@register_jitable
def triangle(n):
    return 0 if n == 0 else n + triangle(n - 1)


def compiled_only(n):
    raise NotImplementedError


overload(compiled_only)(lambda n: lambda n: n)
WEIGHTS = np.arange(2)
doubled, negated = numba.vectorize(lambda x: 2 * x), functools.partial(scaled, -1)
first = lambda state, station, job_class, of=negated: of(job_class)  # noqa: E731


def preferring(j):
    def preference(state, station, job_class):
        return doubled(compiled_only(triangle(int(job_class == j))))

    return preference


@pytest.mark.parametrize(
    ("function", "name", "expected"),
    [
        (
            functools.partial(weighted, weights=[1.0, 2], power=-1),
            "weighted(weights=..., power=-1)",
            0,
        ),
        (first, "first", 0),
        (lambda state, station, job_class, w=WEIGHTS: w[job_class], "lambda", 1),
        (preferring(1), "preference", 1),
    ],
)
def test_helpers_partials_lambdas_and_closures_work(function, name, expected):
    assert favoured(function) == expected
    assert custom.custom_policy(function, qnet.load(two_classes()).network).name == name


def test_a_name_given_through_a_partial_is_refused():
    def prefer(name, state, station, job_class):
        return job_class == name

    with pytest.raises(qnet.InputError, match=r'uses the name "dear".*write 1'):
        favoured(functools.partial(prefer, "dear"))


def test_old_functions_are_let_go(monkeypatch):
    def alive():
        gc.collect()
        return sum(type(item) is CFunc for item in gc.get_objects())

    assert custom._compiled.cache_parameters()["maxsize"] is not None
    monkeypatch.setattr(custom, "_compiled", functools.lru_cache(1)(custom._compiled.__wrapped__))
    before, network = alive(), qnet.load(two_classes()).network
    for level in range(3):
        custom.custom_policy(lambda state, station, job_class, level=level: level, network)
    assert alive() == before + 1


def by_numpy(state, station, job_class):
    return np.random.random() + rand()


def by_random(state, station, job_class):
    return random.random() + gauss(0, 1)


@pytest.mark.parametrize(("function", "workers"), [(by_numpy, 2), (by_random, 1)])
def test_its_own_draws_follow_the_seed_and_have_no_exact_cost(function, workers):
    def run(**options):
        return qnet.baseline(function, two_classes(), **{"events": 200_000} | options).classes

    classes = run(workers=1)
    assert classes == run(workers=workers) != run(workers=1, seed=1)
    for figures in classes.values():  # by symmetry, each has half of the M/M/1 queue's 1.5 jobs
        assert abs(figures.mean_jobs.value - 0.75) < 2 * figures.mean_jobs.half_width
    with pytest.raises(qnet.InputError, match="draws random numbers"):
        run(method="exact", events=None, workers=1)


def test_the_users_random_state_is_left_as_found():
    reseed = numba.njit(lambda: np.random.seed(1))
    draw = numba.njit(lambda: np.random.normal())  # these come in pairs
    reseed()
    expected = draw(), draw(), draw()
    reseed()
    drawn = draw()
    qnet.baseline(by_numpy, two_classes(), **QUICK)
    assert (drawn, draw(), draw()) == expected
