"""The best rule for a network: the rival against which a saving is stated."""

from qnet.api.evaluation import Evaluation, assess
from qnet.errors import NotConvergedError, UnstableError
from qnet.policies.rules import simple_rules
from qnet.progress import Progress
from qnet.simulate.measure import Measurement
from qnet.simulate.race import race
from qnet.simulate.workers import Workers
from qnet.spec.reader import Spec


def best_rule(
    spec: Spec, how: Evaluation, workers: Workers, progress: Progress, tentative: bool = False
) -> tuple[Measurement | None, tuple[str, ...]]:
    """Its measurement, on a sample that played no part in choosing it, and any warnings."""
    winner = race(spec.network, simple_rules(spec.network), how.seed, workers, progress, effort=0.5)
    try:
        return assess(spec, winner, how, workers, progress), ()
    except (UnstableError, NotConvergedError):
        return None, ()
