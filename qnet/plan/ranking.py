"""The order of scenarios: as that of policies, with the cost to part shares that are tied."""

from collections.abc import Mapping
from dataclasses import replace

from qnet.estimate import Estimate
from qnet.measure.differences import Figures
from qnet.measure.measure import Measurement
from qnet.measure.pairs import Sampled
from qnet.measure.targets import ranking_margin


class Ranking:
    def __init__(self, entrants: Mapping[int, tuple[Measurement, Figures]], by: str) -> None:
        self._costs = {i: own.cost_to_compare for i, (own, _) in entrants.items()}
        self._margins = {
            i: _sampled(margin, own, figures)
            for i, (own, figures) in entrants.items()
            if (margin := ranking_margin(by, own))
        }
        tiers = [[i for i in entrants if i not in self._margins]]
        for i in sorted(self._margins, key=lambda i: -self._margins[i].value):
            if len(tiers) == 1 or not self._margins[tiers[-1][0]].ties(self._margins[i]):
                tiers.append([])
            tiers[-1].append(i)
        self._tiers = {i: n for n, tier in enumerate(tiers) for i in tier}
        self.order = sorted(entrants, key=lambda i: (self._tiers[i], self._costs[i].value))

    def tied(self, i: int, k: int) -> bool:
        return i != k and self._tiers[i] == self._tiers[k] and self._costs[i].ties(self._costs[k])


def _sampled(margin: Estimate, result: Measurement, figures: Figures) -> Sampled:
    """With the errors of the share that it is of, which is the one with its half-width."""
    for name, own in result.classes.items():
        for key in "service_level", "on_time_share":
            if (share := getattr(own, key)) and share.half_width == margin.half_width:
                return replace(figures["classes", name, key], value=margin.value)
    return Sampled.unpaired(margin.value, margin.half_width)
