"""qnet in someone else's process leaves their libraries as it found them."""

import os
import subprocess
import sys
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import highspy
import numpy as np
import psutil
import pytest
from scipy.optimize import linprog

import qnet
from qnet.analysis import min_max
from qnet.analysis.fluid import first_efforts
from qnet.exact.pricing import Pricing
from qnet.shipped_files import SPECS

# Its products and sums are large enough for TensorFlow to share them among threads.
FIT = """
import numpy as np
from qnet.learn.neural.adam import Adam
from qnet.learn.neural.backend import tf

def loss(parameters, start, batch, coefficients):
    error = tf.reduce_mean((tf.tanh(batch[0] @ tf.reshape(parameters, (64, 64))) - batch[1]) ** 2)
    return error, error[None]

rng = np.random.default_rng(0)
adam = Adam(rng.normal(0, 0.1, 64 * 64).astype(np.float32), loss, 0.999, chunk=4)
data = rng.normal(size=(2, 8192, 64))
adam.fit(data, rng.integers(8192, size=(8, 8192)), 0.01)
"""


def python(code, *words, **variables):
    command = [sys.executable, "-c", code, *map(str, words)]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


@pytest.fixture(scope="module")
def fitted():
    exec(FIT, names := {"__name__": "script"})
    return names


def test_tensorflow_can_be_set_up_after_a_fit(fitted):
    import tensorflow as tf

    assert tf.config.threading.get_intra_op_parallelism_threads() == 0  # its own choice
    assert tf.config.threading.get_inter_op_parallelism_threads() == 0
    assert tf.config.get_visible_devices() == tf.config.list_physical_devices()


@pytest.mark.slow
def test_a_tensorflow_that_started_first_changes_no_weight(fitted, tmp_path):
    theirs = (
        "import sys, tensorflow\n"
        "tensorflow.config.threading.set_intra_op_parallelism_threads(8)\n"
        "tensorflow.ones(1) + 1\n"
    )
    done = python(f"{theirs}{FIT}np.save(sys.argv[1], adam.state)", tmp_path / "state.npy")
    assert done.returncode == 0, done.stderr
    assert (np.load(tmp_path / "state.npy") == fitted["adam"].state).all()


def test_fits_see_no_gpu_and_their_failures_come_back():
    from qnet.learn.neural.fitting_process import Hosted

    devices = Hosted(lambda: __import__("os").environ.get("CUDA_VISIBLE_DEVICES"))
    assert devices() == "-1" != os.environ.get("CUDA_VISIBLE_DEVICES")
    with pytest.raises(qnet.QnetError, match="TensorFlow failed .ZeroDivisionError"):
        Hosted(lambda: 1 / 0)()


def test_an_error_beside_a_long_fit_stops_it(fitted):
    adam = fitted["Adam"](fitted["adam"].parameters, fitted["loss"], 0.999, chunk=4)
    endless = np.zeros((10**7, 1), np.int8)
    with pytest.raises(KeyError), ThreadPoolExecutor(1) as beside, adam.cancelled_on_error():
        fit = beside.submit(adam.fit, fitted["data"], endless, 0.01)
        time.sleep(0.1)
        raise KeyError
    assert isinstance(fit.exception(), CancelledError)


def test_the_fitting_process_is_replaced_if_it_dies():
    from qnet.learn.neural import fitting_process

    with pytest.raises(qnet.QnetError, match="process died with code 9"):
        fitting_process.Hosted(lambda: __import__("os")._exit(9))()
    replacement = fitting_process.start()
    assert replacement.alive
    replacement.end()


def test_the_fitting_process_ends_with_a_parent_that_is_killed():
    code = (
        "import os, qnet.learn.neural.fitting_process as f; print(f.start()._child.pid, flush=True)"
    )
    orphan = psutil.Process(int(python(f"{code}; os._exit(9)").stdout))
    for _ in range(600):
        if not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    pytest.fail("it is still there")


def highspy_on_four_threads():
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 4)
    solver.addVar(0, 1)
    solver.changeColCost(0, -1.0)
    assert solver.run() == highspy.HighsStatus.kOk


def scipy_on_seven_threads():
    assert linprog([-1], A_ub=[[1]], b_ub=[1], options={"threads": 7}).success


def our_programs():
    network = qnet.load(SPECS / "crisscross_BM.yaml").network
    assert first_efforts(network, 0.0, 0.0, np.array([[0, 0, 5]]))[0].sum() > 0.99
    assert (Pricing(network).prices(np.full(3, 10)) > 0).all()
    assert min_max._highs(min_max._program(np.array([[0.5, 0.25]])))[0][-1] == pytest.approx(4 / 3)


@pytest.mark.filterwarnings("ignore:Unrecognized options")
@pytest.mark.parametrize("theirs", [highspy_on_four_threads, scipy_on_seven_threads])
@pytest.mark.parametrize("ours_first", [True, False])
def test_highs_keeps_the_users_threads(theirs, ours_first):
    """HiGHS remembers the first count on each thread, so each case has a new one."""
    with ThreadPoolExecutor(1) as thread:
        for step in [our_programs, theirs][:: 1 if ours_first else -1] * 2:
            thread.submit(step).result()


def test_solving_again_takes_no_more_memory():
    """In a new process, since the heap that other tests leave grows and shrinks by itself."""
    script = f"""
import psutil, qnet
for _ in range(5):
    qnet.solve({str(SPECS / "nmodel.yaml")!r}, truncate=100, workers=1)
    print(psutil.Process().memory_info().rss)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    _, second, *_, last = map(int, done.stdout.split())
    assert last - second < 25e6


def test_without_the_compiler_a_command_says_what_to_do():
    words = "baseline", "cmu", SPECS / "crisscross_IL.yaml"
    done = python("from qnet.cli.main import run; run()", *words, NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT is set" in done.stderr and "Traceback" not in done.stderr
    assert done.returncode == 2


@pytest.mark.parametrize("imports", ["gymnasium, qnet", "qnet, gymnasium"])
def test_importing_qnet_registers_the_environment(imports):
    done = python(
        f"import sys, {imports}; gymnasium.spec('qnet/Network-v0')\n"
        "assert 'numba' not in sys.modules and 'qnet.environment' not in str(sys.meta_path)"
    )
    assert (done.returncode, done.stderr) == (0, "")
