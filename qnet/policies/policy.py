"""A policy is a scorer, and the terms on which the allocator applies its scores.

A scorer is a named tuple of arrays, with one function registered for it by `@scores_for`:

    def function(scorer, model: Dynamics, state: State, part: Part, scores: Scores) -> None

The function writes `scores.values[a]` for each activity of the part that can start, and a server
takes the highest. It may also lower their `scores.limits[a]`, the most servers that activity a may
hold once the decision is made; 0 closes it. Where service can be interrupted it sees all servers
free; otherwise `state.busy` is what they are already doing.

The part is the whole network, unless the scorer has a method `watched(network)`. That returns a
matrix [s, k] of whether station s reads the jobs of class k. Beyond those, its scores may read
only the part's own slots, and the simulator then asks again only where something has changed.

A scorer that leaves some states to the fallback rule also registers, by `@hands_over_for`, a
function of (scorer, model, state) that says whether this state is one of them.

At junctions a policy follows its dispatching options, unless its scorer registers, by
`@routes_for`, a function of (scorer, model, state, scores, values). That writes the score of every
option, and returns True.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numba.extending import overload

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints, Singles
from qnet.compiled.kernel import INLINE_OPTIONS, Function, inline
from qnet.compiled.lanes import aligned
from qnet.matrix import Sparse
from qnet.model.dynamics import Dynamics, dynamics_of
from qnet.model.features import on_clocks
from qnet.model.features.time_of_day import TICKS
from qnet.model.network import Network
from qnet.model.state import Part, State
from qnet.policies.junctions import Dispatching
from qnet.warning import Warnings

Decisions = Literal["greedy", "held", "redrawn"]
_TABLE_BYTES = 2**16  # larger arrays are never scratch space, and are slow to copy


class Scores(NamedTuple):
    values: Floats  # [A]
    limits: Floats  # [A]
    committed: Floats  # [A], servers that the decision cannot move
    scratch: Floats  # [2, A], for any scorer
    skips: Any = None  # [A], read by `after`; only where the clock simulator keeps marks
    work: Any = None  # [S], there too, for a policy with `bulks`


@inline
def after(scores: Scores, a: int) -> int:
    """The next activity that a scorer with `watched` need look at."""
    return a + 1 + _skipped(scores.skips, a)


@inline
def _skipped(skips: Ints | None, a: int) -> int:
    if skips is None:
        return 0
    return skips[a]


class QueueOrder(NamedTuple):
    """How a class's jobs are ranked; `ages.py` has the kinds."""

    kind: int
    times: Floats  # [J]
    work: Floats  # that is left at each class, and then that after it


class Allocator(NamedTuple):
    """How scores become moves. It is apart from the scorer, so that its code is compiled once."""

    scores: Scores
    draws: bool  # scores are the logarithms of weights, and choices are drawn in their proportions
    shares: bool  # a lone server splits its effort in those proportions, in place of a draw
    interrupts: bool
    outbids: bool  # a contested job goes to the highest score, not to the fastest server
    rests: bool  # a server rests rather than take a negative score
    in_turns: bool  # the scorer is asked again after each start
    dispatcher: Any  # None where the model has no moves beyond the plain start
    first: Any = None  # [A]: the activities that come before all others, whatever their scores
    shortlist: Any = None  # None where a decision is over whole parts


class Control(NamedTuple):
    """A policy as kernels take it."""

    scorer: Any
    allocator: Allocator
    has_fallback: bool


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    scorer: Any
    decisions: Decisions = "greedy"
    randomised: bool = False  # whether the scores are log weights, so that draws make sense
    unrestrained: bool = False  # may outbid a faster server, and rest where the spec allows idling
    by_age: bool = False  # reads the jobs' tickets, and never interrupts a job
    queue_order: QueueOrder | None = None  # for one that also reads their times, on clocks
    by_family: bool = False  # reads each server's last family, set-ups or not, and never interrupts
    in_turns: bool = False  # its scores change as servers start
    # [A]. It reads each station's work: the sum of these times the jobs, over its activities.
    bulks: Callable[[Network], Floats] | None = None
    moments: tuple[Fraction, ...] = ()  # shares of the period, at which its scores change
    traps: dict[int, int] = field(default_factory=dict)  # by class: jobs at which service stops
    has_fallback: bool = False  # hands over to the fallback rule in states far from its own
    # For a scorer that draws random numbers itself: within this context, a seed fixes them.
    own_draws: Callable[[int], AbstractContextManager[None]] | None = None
    # For states [N, slots], the mean change that the next event brings in some function of them.
    control_variate: Callable[[Network, "Policy", Singles], Floats] | None = None
    dispatching: Dispatching = Dispatching()
    options: dict[str, Any] = field(default_factory=dict)  # those that repeat a rule
    details: dict[str, Any] = field(default_factory=dict)  # these two go with its measurements
    warnings: Warnings = ()

    def interrupts(self, network: Network) -> bool:
        return network.preemptive and not (self.by_age or self.by_family)

    def system_for(self, network: Network) -> Network:
        """The same system as `control` needs it: with a decision at each of the moments, and with
        all that the scorer reads in its state.
        """
        if self.by_family and not network.by_family:
            network = _by_family(network)
        if self.queue_order:
            network = on_clocks(network)
        between_ticks = {moment for moment in self.moments if (moment * TICKS).denominator > 1}
        if network.period is None or between_ticks <= set(network.period.moments):
            return network
        return replace(network, period=replace(network.period, moments=self.moments))

    def watched(self, network: Network) -> Sparse | None:
        """None: a decision anywhere may change with any event, as one that is drawn does."""
        is_fixed = self.decisions == "greedy" and hasattr(self.scorer, "watched")
        return self.scorer.watched(network) if is_fixed else None

    def is_local(self, network: Network) -> bool:
        """Whether its scorer can be asked about a part alone."""
        return replace(self, decisions="greedy").watched(network) is not None

    def control(self, network: Network) -> Control:
        assert self.system_for(network) == network
        scorer, rests = private_copy(self.scorer, network), self.unrestrained and network.idling
        scores, limits = np.zeros((2, network.n_activities))
        committed = np.full(network.n_activities, np.inf)  # so that nothing counts as a claim yet
        interrupts = self.interrupts(network)
        dispatching = replace(
            self.dispatching, keep_setup=self.dispatching.keep_setup or self.by_family
        )
        first = [j for j in dispatching.first if not analysis_of(network).release_rates[j]]
        allocator = Allocator(
            scores=Scores(scores, limits, committed, np.zeros((2, network.n_activities))),
            draws=self.decisions != "greedy",
            shares=self.decisions == "redrawn" and interrupts,
            interrupts=interrupts,
            outbids=self.unrestrained,
            rests=rests,
            # A start that cannot be undone may use up the last server worth keeping free.
            in_turns=(rests or self.in_turns) and not interrupts,
            dispatcher=dynamics_of(network).moves and dispatching.dispatcher(network),
            first=np.isin(network.activity_class, first) if dispatching.first else None,
        )
        return Control(scorer, allocator, self.has_fallback)


@lru_cache(16)
def _by_family(network: Network) -> Network:
    other = replace(network, by_family=True, preemptive=False)
    is_same = (
        not network.preemptive
        and analysis_of(other).station_families == analysis_of(network).station_families
    )
    return network if is_same else other


class PerProcess(ABC):
    """A field of a scorer that is made wherever the scorer is about to run."""

    @abstractmethod
    def here(self) -> Any: ...


@dataclass(frozen=True)
class PerNetwork:
    """A field of a scorer that follows from the network that it is about to run."""

    make: Callable[[Network], Any]


def private_copy(item: Any, network: Network | None = None) -> Any:
    """A tuple of arrays, ready to run: its scratch space is its own and its vectors are aligned."""
    if isinstance(item, PerProcess):
        return item.here()
    if isinstance(item, PerNetwork) and network:
        return item.make(network)
    if isinstance(item, tuple):
        return type(item)(*(private_copy(part, network) for part in item))
    if isinstance(item, np.ndarray) and item.dtype == np.float32:
        return aligned(item)
    return item.copy() if isinstance(item, np.ndarray) and item.nbytes < _TABLE_BYTES else item


_SCORING_FUNCTIONS: dict[type, Callable[..., None]] = {}
_HAND_OVER_TESTS: dict[type, Callable[..., bool]] = {}
_ROUTING_FUNCTIONS: dict[type, Callable[..., bool]] = {}


def scores_for(scorer_type: type) -> Callable[[Function], Function]:
    """Register the scoring function of a scorer. Kernels are compiled once for each scorer."""
    return _registrar(_SCORING_FUNCTIONS, scorer_type)


def hands_over_for(scorer_type: type) -> Callable[[Function], Function]:
    return _registrar(_HAND_OVER_TESTS, scorer_type)


def routes_for(scorer_type: type) -> Callable[[Function], Function]:
    return _registrar(_ROUTING_FUNCTIONS, scorer_type)


def _registrar(functions: dict[type, Any], scorer_type: type) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        functions[scorer_type] = function
        return function

    return register


def score(scorer: Any, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    """Call the function registered for the scorer. In kernels it is found at compile time."""
    _SCORING_FUNCTIONS[type(scorer)](scorer, model, state, part, scores)


@overload(score, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_score(
    scorer: Any, model: Any, state: Any, part: Any, scores: Any
) -> Callable[..., None]:
    return _SCORING_FUNCTIONS[scorer.instance_class]


def hands_over(scorer: Any, model: Dynamics, state: State) -> bool:
    """Whether the scorer leaves this state to the fallback rule, even with nothing to decide."""
    return _HAND_OVER_TESTS.get(type(scorer), _never)(scorer, model, state)


@overload(hands_over, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_hands_over(scorer: Any, model: Any, state: Any) -> Callable[..., bool]:
    return _HAND_OVER_TESTS.get(scorer.instance_class, _never)


def _never(scorer: Any, model: Dynamics, state: State) -> bool:
    return False


def score_options(
    scorer: Any, model: Dynamics, state: State, scores: Scores, values: Floats
) -> bool:
    """Those of the junctions. False: the scorer leaves them to the policy's dispatching options."""
    return _ROUTING_FUNCTIONS.get(type(scorer), _by_dispatching)(
        scorer, model, state, scores, values
    )


@overload(score_options, jit_options=INLINE_OPTIONS, strict=False)
def _compiled_score_options(
    scorer: Any, model: Any, state: Any, scores: Any, values: Any
) -> Callable[..., bool]:
    return _ROUTING_FUNCTIONS.get(scorer.instance_class, _by_dispatching)


def _by_dispatching(
    scorer: Any, model: Dynamics, state: State, scores: Scores, values: Floats
) -> bool:
    return False
