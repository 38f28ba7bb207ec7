"""Several policies measured in pairs, so that their differences are known far better than they are.

On a Markov spec the first is measured at length and anchors short runs of the rest. Otherwise each
runs to its own precision, and the shorter runs then go on: a difference is narrow only as far as
its two runs cover the same time.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import settling_events
from qnet.api.evaluation import Evaluation, as_asked, assess, with_notes
from qnet.compiled.random import Purpose, stream
from qnet.deadline import Deadline
from qnet.errors import NotConvergedError
from qnet.measure.anchor import Anchor
from qnet.measure.measure import Measurement, Measuring
from qnet.measure.race import rough_costs
from qnet.measure.sampling import warm_up_events
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress
from qnet.spec.reader import Spec
from qnet.warning import with_code

_MOST_LEVELLING = (
    2  # times the cheapest policy's own run; a far noisier one does not set the length
)
_ANCHOR_PRECISION = 0.75  # of the others', which inherit its error
_GAP_PRECISION, _LOOSEST = 0.1, 0.05  # of the gap to a cheaper policy, and of the dearer's own cost
_PILOT_SHARE = 0.1  # of the time


def precision_beside(network: Network, precision: float, cheaper: float, cost: float) -> float:
    """A policy that is far dearer than another need not be measured as precisely."""
    size = analysis_of(network).size_of(cost)
    return (
        max(precision, min(_GAP_PRECISION * (cost - cheaper) / size, _LOOSEST))
        if size
        else precision
    )


class Lineup:
    def __init__(
        self,
        spec: Spec,
        how: Evaluation,
        workers: Workers,
        purpose: Purpose = Purpose.MEASURING,
        pairs: bool = True,
    ) -> None:
        self._spec, self._how, self._workers, self._purpose = spec, how, workers, purpose
        is_given = how.length or how.warm_up is not None or how.horizon or how.per_job
        self._pairs = pairs and how.method == "batch-means"
        self.anchors = self._pairs and not (is_given or table_of(spec.network).clocked)
        self._anchor: Anchor | None = None
        self._runs: list[tuple[Measuring, Policy, Measurement]] = []

    def rough_costs(self, policies: Sequence[Policy]) -> list[float]:
        """On a sample that is never reported. The cheapest makes the best anchor."""
        if not self.anchors or len(policies) < 2:
            return [math.inf] * len(policies)
        network, rng = self._spec.network, stream(self._how.seed, Purpose.CHOOSING)
        with Deadline.of_share(_PILOT_SHARE):
            events = warm_up_events(settling_events(network))
            return rough_costs(network, policies, events, rng, self._workers)

    def assess(
        self,
        policy: Policy,
        progress: Progress,
        how: Evaluation | None = None,
        tentative: bool = False,
    ) -> Measurement:
        """`how` may differ from the lineup's in its precision and its decisions."""
        how = how or self._how
        if not self._pairs:
            return assess(
                self._spec, policy, how, self._workers, progress, tentative, self._purpose
            )
        asked = as_asked(policy, how)
        leads = self.anchors and self._anchor is None and asked.decisions != "redrawn"
        how = replace(how, precision=_ANCHOR_PRECISION * how.precision) if leads else how
        run = Measuring(
            self._spec.network,
            asked,
            how,
            self._workers,
            progress,
            self._purpose,
            tentative=tentative,
            paired=not leads,
            anchor=self._anchor,
        )
        result = with_notes(self._spec, asked, run.result())
        if leads and not with_code(result.warnings, "unsettled"):
            self._anchor, result = run.as_anchor(result)
        elif run.paired_length and not self.anchors:
            self._runs.append((run, asked, result))
            run.set_aside()
        return result

    def levelled(self, result: Measurement) -> Measurement:
        """Its figures once it has run on, if it needs to. It may turn out to be unstable."""
        for run, policy in [(run, policy) for run, policy, own in self._runs if own is result]:
            if run.paired_length < self._length:
                with suppress(NotConvergedError):
                    run.lengthen(self._length)
                    result = with_notes(self._spec, policy, run.result())
                run.set_aside()
        return result

    @cached_property
    def _length(self) -> int:
        cheapest, *_ = min(self._runs, key=lambda each: each[2].average_cost)
        lengths = (run.paired_length for run, *_ in self._runs)
        return max(n for n in lengths if n <= _MOST_LEVELLING * cheapest.paired_length)
