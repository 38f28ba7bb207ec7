"""What follows training: the policy's measurement, the search for the best rule, and the rule's."""

from dataclasses import dataclass, replace

from qnet.analysis.timescale import settling_events
from qnet.api.evaluation import Evaluation
from qnet.learn.index.effort import usual_work
from qnet.learn.presets import PRESETS
from qnet.measure.control_variate import KEPT
from qnet.measure.sampling import CHAINS, chains_for, least_events, warm_up_events
from qnet.measure.work import event_seconds
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.tune.dispatching import has_dispatching
from qnet.tune.search import USUAL_BUDGET

_SEARCH_SHARE = 0.2  # of training's work
_INTRICATE = 4  # times that, where rules have dispatching options to tune, or race on clocks
_LONG = 2**26  # events
_DEAR, _ROUGH = 100.0, 0.02  # nominal seconds of the shortest run, and the precision beyond them
_WITH_DRIFTS, _ON_CLOCKS = 1.4, 2  # the time of an event, in that of a plain one


@dataclass(frozen=True)
class Closing:
    network: Network
    how: Evaluation
    effort: float  # of the search, as a share of its usual budget
    is_strict: bool  # whether the user set the precision, which then holds for the rule too

    def seconds(self, pace: float, workers: int) -> float:
        """Roughly how long it takes, where an event under the policy takes `pace` seconds."""
        network, how = self.network, self.how
        relaxation = settling_events(network)
        least = least_events(network, how.batches)
        # The noise of a sum of stations falls with their number.
        plain = max(least, relaxation / (network.n_stations * how.precision**2))
        warm_up = chains_for(network) * warm_up_events(relaxation)
        controlled = _WITH_DRIFTS * max(least, plain * KEPT**2)
        own = warm_up + (_ON_CLOCKS * plain if table_of(network).clocked else controlled)
        rule = (warm_up + plain) * event_seconds(network) / workers
        measuring = min(own * pace, how.seconds) + min(rule, how.seconds)
        return measuring + self.effort * USUAL_BUDGET / workers


def plan_closing(
    network: Network, how: Evaluation, share: float, is_strict: bool, by_ppo: bool = True
) -> Closing:
    """For a training that has this `share` of a fresh one's work.

    Where batches would be very long, each chain is one: chains are independent at any length.
    """
    if least_events(network, how.batches) > _LONG:
        how = replace(how, batches=CHAINS)
    if not is_strict and least_events(network, how.batches) * event_seconds(network) > _DEAR:
        how = replace(how, precision=_ROUGH)
    # In the search's nominal seconds, so that a seed fixes the rule.
    training = PRESETS["default"].length_on(network) * (0.05 + 0.014 * network.n_activities)
    training = training if by_ppo else usual_work(network)
    is_intricate = has_dispatching(network) or table_of(network.for_costs).clocked
    budget = _SEARCH_SHARE * share * training * (_INTRICATE if is_intricate else 1)
    return Closing(network, how, min(budget / USUAL_BUDGET, 1.0), is_strict)
