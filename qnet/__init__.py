"""Learn, solve and measure scheduling policies for queueing networks.

The names in `__all__` are the public API; every submodule is private. Each is imported on first
use, so that `qnet check` does not wait for the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qnet.environment.registration import register_on_import as _register_on_import
from qnet.errors import (
    DeadlockError,
    InputError,
    NotConvergedError,
    OverloadedError,
    QnetError,
    UnstableError,
)
from qnet.estimate import Estimate
from qnet.version import __version__

if TYPE_CHECKING:
    from qnet.api.comparing import Comparison, compare
    from qnet.api.deciding import SavedPolicy, load_policy
    from qnet.api.evaluation import baseline, evaluate
    from qnet.api.explaining import Explanation, explain
    from qnet.api.fitting import Fit, fit
    from qnet.api.solving import Optimum, solve
    from qnet.api.specs import LoadReport, check, examples, load
    from qnet.api.staffing import Staffing, staff
    from qnet.api.training import Training, train
    from qnet.api.what_if import Scenario, WhatIf, what_if
    from qnet.environment.making import make_env
    from qnet.measure.measure import Measurement
    from qnet.report.plotting import Plot, plot
    from qnet.report.writing import write_report
    from qnet.spec.reader import Spec

_HOMES = {
    "qnet.api.comparing": ("Comparison", "compare"),
    "qnet.api.deciding": ("SavedPolicy", "load_policy"),
    "qnet.api.evaluation": ("baseline", "evaluate"),
    "qnet.api.explaining": ("Explanation", "explain"),
    "qnet.api.fitting": ("Fit", "fit"),
    "qnet.api.solving": ("Optimum", "solve"),
    "qnet.api.specs": ("LoadReport", "check", "examples", "load"),
    "qnet.api.staffing": ("Staffing", "staff"),
    "qnet.api.training": ("Training", "train"),
    "qnet.api.what_if": ("Scenario", "WhatIf", "what_if"),
    "qnet.environment.making": ("make_env",),
    "qnet.report.plotting": ("Plot", "plot"),
    "qnet.report.writing": ("write_report",),
    "qnet.measure.measure": ("Measurement",),
    "qnet.spec.reader": ("Spec",),
}

__all__ = [
    "Comparison",
    "Estimate",
    "Explanation",
    "Fit",
    "InputError",
    "LoadReport",
    "Measurement",
    "NotConvergedError",
    "Optimum",
    "OverloadedError",
    "Plot",
    "QnetError",
    "SavedPolicy",
    "Scenario",
    "Spec",
    "Staffing",
    "Training",
    "DeadlockError",
    "UnstableError",
    "WhatIf",
    "__version__",
    "baseline",
    "check",
    "compare",
    "evaluate",
    "examples",
    "explain",
    "fit",
    "load",
    "load_policy",
    "make_env",
    "plot",
    "solve",
    "staff",
    "train",
    "what_if",
    "write_report",
]

_register_on_import()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'qnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
