"""Choose between a learned policy and the best rule, on a sample other than the one reported.

Where the policy's screen puts it well below the winner of the rules' race, that settles it.
Otherwise both are measured for the choice alone: in pairs, unless the policy is a neural network on
a Markov spec, and so is quicker to measure alone. If the fresh sample then clearly contradicts the
choice, it makes the choice in its turn, and yet another is reported.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import settling_events
from qnet.api.baselines import Baselines
from qnet.api.evaluation import Evaluation
from qnet.api.lineup import Lineup, precision_beside
from qnet.compiled.random import Purpose
from qnet.deadline import Deadline
from qnet.errors import NotConvergedError, QnetError, UnstableError
from qnet.estimate import Estimate
from qnet.measure.measure import Measurement
from qnet.measure.pairs import Sampled
from qnet.measure.sampling import CHAINS, least_events, warm_up_events
from qnet.measure.targets import ranking_margin
from qnet.model.features import on_clocks, table_of
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, prefixed
from qnet.spec.reader import Spec
from qnet.warning import with_code

_ROUGH, _ROUGHEST = (4, 2), 0.1  # times the precision, in turn; and at most
_ERRORS = 0.5, 0.35  # a standard error, in paired half-widths and in the sum of two unpaired ones
_CLEAR = 0.03  # of the race's cost, which has no interval


@dataclass(frozen=True)
class Pair:
    """None: it is unstable, or could not be measured."""

    learned: Measurement | None
    rule: Measurement | None
    ranks_by: str = "cost"
    in_pairs: bool = False

    @property
    def _costs(self) -> tuple[Sampled, Sampled]:
        assert self.learned and self.rule
        own, other = (
            each.cost_to_compare
            if self.in_pairs
            else Sampled.unpaired(each.average_cost, each.half_width, each.costs.earned)
            for each in (self.learned, self.rule)
        )
        return own, other

    @property
    def excess(self) -> Estimate:
        """How much worse the learned policy is: in its cost, or in the shares that rank them."""
        own, other = (ranking_margin(self.ranks_by, each) for each in (self.learned, self.rule))
        if own and other:
            return Estimate(other.value - own.value, math.hypot(own.half_width, other.half_width))
        return Estimate(1.0 if own else -1.0, 0.0) if own or other else Sampled.minus(*self._costs)

    @property
    def saving(self) -> Estimate | None:
        is_known = self.learned and self.rule and self.learned.average_cost
        return Sampled.saving_on(*self._costs) if is_known else None

    @property
    def favours_rule(self) -> bool:
        """In pairs the learned policy must win by a standard error. Without, that is wide, and
        within it the learned policy is the likelier to be the cheaper.

        A cost that has not settled may be far too low, so it must win clearly.
        """
        if self.learned is None or self.rule is None:
            return self.rule is not None
        if not self.is_clear and (is_unsettled(self.rule) or is_unsettled(self.learned)):
            return is_unsettled(self.learned)
        return self.excess.value >= self.excess.half_width * (
            -_ERRORS[0] if self.in_pairs else _ERRORS[1]
        )

    @property
    def is_clear(self) -> bool:
        if self.learned is None or self.rule is None:
            return True
        return abs(self.excess.value) > self.excess.half_width


def is_unsettled(measurement: Measurement) -> bool:
    return bool(with_code(measurement.warnings, "unsettled"))


@dataclass
class Contest:
    spec: Spec
    learned: Policy | None
    baselines: Baselines
    how: Evaluation
    workers: Workers
    progress: Progress
    tentative: bool  # there is a time limit, within which some figure must be given
    is_strict: bool  # the user set the precision, which then holds for the loser too
    failure: QnetError | None = None  # why the learned policy has no cost

    def decided(self, screened: Estimate | None) -> tuple[bool, Pair]:
        """Whether the rule wins, and the figures to report. Raises if neither has a cost."""
        cost = self.baselines.cost
        lead = (
            -math.inf
            if cost is None
            else cost - _CLEAR * analysis_of(self.spec.network).size_of(cost)
        )
        if not self.learned or (screened and screened.value + screened.half_width < lead):
            by_rule, pair = not self.learned, self.measured()
        else:
            with Deadline.of_share(0.5):
                trial = self._trial()
            by_rule, pair = trial.favours_rule, self._afresh(trial, Purpose.MEASURING)
        if pair.is_clear and pair.favours_rule != by_rule:
            by_rule, pair = pair.favours_rule, self._afresh(pair, Purpose.CONFIRMING)
        if (pair.rule if by_rule else pair.learned) is None:
            raise self.failure or NotConvergedError(
                "neither a learned policy nor a rule could be measured; give more --minutes"
            )
        return by_rule, pair

    def _trial(self) -> Pair:
        """In pairs, a rough one will mostly do."""
        if not self._in_pairs:
            plain = replace(self.spec, network=self.spec.network.for_costs)
            return self._measured(plain, Purpose.CHOOSING)
        spec = replace(self.spec, network=on_clocks(self.spec.network))
        if lead := self._lead_at_a_glance(spec):
            return lead
        for times in _ROUGH:
            precision = min(times * self.how.precision, _ROUGHEST)
            rough = replace(self.how, precision=precision, batches=CHAINS)
            trial = replace(self, how=rough)._measured(spec, Purpose.CHOOSING)
            # A large system's shortest run may be as precise as the next would be.
            finest = _ROUGH[-1] * self.how.precision
            own = trial.learned if trial.rule else None
            if own and (trial.is_clear or own.half_width <= finest * own.cost_to_compare.size):
                break
        return trial

    def _lead_at_a_glance(self, spec: Spec) -> Pair | None:
        """A short run shows a wide gap in the cost, since what is left of its start is common to
        both. Its figures are too rough to report, so it can only let the learned policy win.
        """
        if spec.network.targets.ranks_by != "cost":
            return None
        warm_up = warm_up_events(settling_events(spec.network)) // 2
        events = least_events(spec.network, CHAINS) // 2
        how = replace(self.how, batches=CHAINS, warm_up=warm_up, events=events)
        brief = replace(
            self, how=how, baselines=replace(self.baselines, ranked=self.baselines.ranked[:1])
        )
        pair = brief._measured(spec, Purpose.CHOOSING)
        return (
            pair if pair.learned and pair.rule and pair.is_clear and not pair.favours_rule else None
        )

    @property
    def _in_pairs(self) -> bool:
        learned, network = self.learned, self.spec.network
        if learned is None or learned.decisions != "greedy":
            return False
        return not (learned.randomised and network.targets.in_counts and table_of(network).markov)

    def measured(self) -> Pair:
        return self._measured(self.spec, Purpose.MEASURING)

    def _afresh(self, last: Pair, purpose: Purpose) -> Pair:
        """A learned policy that has clearly lost is not worth measuring again."""
        if last.favours_rule and last.is_clear:
            alone = Lineup(self.spec, self.how, self.workers, purpose, pairs=False)
            return Pair(last.learned, self._rule(alone, self.how), last.ranks_by)
        return self._measured(self.spec, purpose)

    def _measured(self, spec: Spec, purpose: Purpose) -> Pair:
        report, learned = prefixed("the learned policy", self.progress), None
        pairs = self._in_pairs and table_of(spec.network).clocked
        lineup = Lineup(spec, self.how, self.workers, purpose, pairs)
        try:
            with Deadline.of_share(0.5):
                if self.learned:
                    learned = lineup.assess(self.learned, report, tentative=self.tentative)
        except (UnstableError, NotConvergedError) as error:
            self.failure = error
        rule = self._rule(lineup, self._beside(learned))
        if learned and rule:
            with suppress(UnstableError):
                learned, rule = lineup.levelled(learned), lineup.levelled(rule)
        return Pair(learned, rule, spec.network.targets.ranks_by, pairs)

    def _rule(self, lineup: Lineup, how: Evaluation) -> Measurement | None:
        report = prefixed("rules", self.progress)
        measure = partial(lineup.assess, how=how, tentative=self.tentative)
        return self.baselines.measure_best(how, measure, report)

    def _beside(self, learned: Measurement | None) -> Evaluation:
        if self.is_strict or learned is None or not self.baselines.cost:
            return self.how
        enough = precision_beside(
            self.spec.network, self.how.precision, learned.average_cost, self.baselines.cost
        )
        return replace(self.how, precision=enough)
