"""Figures per job and by interval, from the clock simulator's records. Each chain is one batch.

The allowance for episodes that the run may have missed (allowance.py) is made here too: as time for
a mean, and as jobs held up for a share or a quantile.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Records
from qnet.estimate import Estimate
from qnet.matrix import greatest_upstream
from qnet.measure.allowance import UNSEEN, Missed
from qnet.measure.intervals import ratio_estimate
from qnet.measure.quantiles import quantile_estimate
from qnet.measure.results import ClassResult, IntervalResult, Performance, StationResult
from qnet.model.network import Network
from qnet.simulate.clocks import record as noted
from qnet.simulate.clocks.record import Histograms, Record, joint_extremes
from qnet.simulate.totals import TIME, Totals, no_totals

_PERCENTILES = 50, 90, 99
_OF_JOURNEYS = "lead_time", "lead_time_p90", "on_time_share", "mean_tardiness"


def with_jobs(
    network: Network,
    seen: Performance,
    records: Sequence[Record],
    missed: Missed,
    transient: bool,
    by_interval: bool = True,
) -> Performance:
    """In a `transient` run Little's law does not hold, so the mean times come from the jobs too."""
    sums = np.array([record.sums for record in records])  # [chains, intervals, J, figures]
    figures_of, classes = _Figures(network, sums.sum(axis=(0, 1)), missed), dict(seen.classes)
    for j, name in enumerate(network.class_names):
        own = sums[:, :, j].sum(axis=1)
        figures = figures_of.of_jobs(j, own, _times(records, "overall", 0, j))
        classes[name] = replace(
            classes[name], **figures, **(figures_of.means(j, own) if transient else {})
        )
    intervals = _intervals(network, records, sums, figures_of) if by_interval else ()
    stations = _with_lost_capacity(network, seen.stations, records)
    products = {}
    for name, steps in network.products.items():
        first = vars(classes[network.class_names[steps[0]]])
        products[name] = replace(seen.products[name], **{key: first[key] for key in _OF_JOURNEYS})
    return replace(seen, classes=classes, stations=stations, products=products, intervals=intervals)


def _with_lost_capacity(
    network: Network, stations: dict[str, StationResult], records: Sequence[Record]
) -> dict[str, StationResult]:
    """Where there are shifts, a repair counts only while its server is wanted."""
    if network.period is None:
        return stations
    lost = np.array([record.lost.sum(axis=0) for record in records])
    analysis = analysis_of(network)
    on_shift = np.array([r.integrals[:, 0] @ analysis.interval_servers for r in records])
    has_shifts = analysis.has_shifts & (
        (analysis.failure_rates > 0)
        | np.isin(range(network.n_stations), list(analysis.maintenance))
    )
    return {
        name: replace(own, down_share=_mean(lost[:, s], on_shift[:, s])) if has_shifts[s] else own
        for s, (name, own) in enumerate(stations.items())
    }


class _Times(NamedTuple):
    """A class's waits and lead times."""

    counts: Floats  # [chains, 2, bins]
    extremes: Records  # [2, 2]
    edges: Floats

    def quantile(self, which: int, zeros: Floats, share: float, doubt: float) -> Estimate | None:
        own = self.counts[:, which], zeros, self.extremes[which]
        return quantile_estimate(*own, self.edges, share, doubt)


def _times(records: Sequence[Record], kind: str, row: int, j: int) -> _Times:
    histograms: list[Histograms] = [getattr(record, kind) for record in records]
    extremes = joint_extremes(np.array([each.extremes[row, j] for each in histograms]))
    counts = np.array([each.counts[row, j] for each in histograms])
    return _Times(counts, extremes, records[0].edges(histograms[0]))


class WaitDistribution(NamedTuple):
    """For a plot. The first time is 0."""

    times: Floats
    shares: Floats  # of the admitted jobs that waited no longer


def wait_distributions(network: Network, records: Sequence[Record]) -> dict[str, WaitDistribution]:
    found = {}
    for j, name in enumerate(network.class_names if records else ()):
        counts = np.sum([record.overall.counts[0, j, noted.WAIT] for record in records], axis=0)
        if jobs := sum(record.sums[:, j, noted.WAITS].sum() for record in records):
            counts = np.trim_zeros(counts, "b")
            shares = 1 - (counts.sum() - np.append(0.0, counts.cumsum())) / jobs
            found[name] = WaitDistribution(
                records[0].edges(records[0].overall)[: len(shares)], shares
            )
    return found


def cut_short(records: Sequence[Record]) -> Floats:
    """[J]: the jobs, by their first class, that had not left long after the horizon."""
    return np.sum([record.sums[..., noted.CUT_SHORT] for record in records], axis=(0, 1))


class _Figures:
    """Its methods take a class's sums [chains, figures], over the period or over one interval."""

    def __init__(self, network: Network, whole: Floats, missed: Missed) -> None:
        self._network, episodes = network, missed.episodes
        visits = np.maximum(whole[:, noted.VISITS], 1)

        def allowances(sizes: Floats) -> Floats:
            return missed.allowances(sizes) / visits

        self._waiting, self._staying = allowances(episodes.waiting), allowances(episodes.jobs)
        self._held_up, self._lost = (
            allowances(missed.held_up),
            allowances(episodes.count("rejection")[:, : network.n_classes]),
        )
        analysis = analysis_of(network)
        self._staying_on = analysis.traffic.ahead(self._staying)
        self._held_up_later = greatest_upstream(self._held_up, analysis.routing.T)

    def means(self, j: int, sums: Floats) -> dict[str, Any]:
        visits, turned_away = sums[:, noted.VISITS], sums[:, noted.TURNED_AWAY]
        came, network = visits + turned_away, self._network
        analysis = analysis_of(network)
        impatient, limited = analysis.abandonment_rates[j] > 0, _may_lose(network, j)
        giving_up = self._waiting[j] * analysis.abandonment_rates[j]
        return {
            "mean_wait": _mean(sums[:, noted.TIME_WAITING], visits, self._waiting[j]),
            "time_in_system": _mean(sums[:, noted.TIME_IN_CLASS], visits, self._staying[j]),
            "abandoned_share": _share(sums[:, noted.GAVE_UP], came, giving_up, impatient),
            "rejected_share": _share(turned_away, came, self._lost[j], limited),
        }

    def of_jobs(self, j: int, sums: Floats, times: _Times) -> dict[str, Any]:
        network, waits, journeys = self._network, sums[:, noted.WAITS], sums[:, noted.JOURNEYS]
        analysis = analysis_of(network)
        can_wait, held_up = not analysis.never_waits[j] or analysis.holds_back, self._held_up[j]
        figures = {"waited_share": _share(sums[:, noted.WAITED], waits, held_up, can_wait)}
        if np.isfinite(analysis.target_waits[j]):
            came, doubt = waits + sums[:, noted.TURNED_AWAY], held_up + self._lost[j]
            can_miss = can_wait or _may_lose(network, j)
            late = _share(came - sums[:, noted.IN_TIME], came, doubt, can_miss)
            figures["service_level"] = late and Estimate(1 - late.value, late.half_width)
        at_once, doubt = waits - sums[:, noted.WAITED], _doubt(waits, held_up) * can_wait
        for percent in _PERCENTILES:
            figures[f"wait_p{percent}"] = times.quantile(noted.WAIT, at_once, percent / 100, doubt)
        doubt = _doubt(journeys, self._held_up_later[j])
        if np.isfinite(analysis_of(network).targets.lead_times[j]):
            due = sums[:, noted.DUE_JOBS]
            late = _share(due - sums[:, noted.ON_TIME], due, self._held_up_later[j], True)
            figures["on_time_share"] = late and Estimate(1 - late.value, late.half_width)
            figures["mean_tardiness"] = _mean(sums[:, noted.TARDINESS], due, self._staying_on[j])
        return figures | {
            "lead_time": _mean(sums[:, noted.LEAD_TIME], journeys, self._staying_on[j]),
            "lead_time_p90": times.quantile(noted.LEAD, 0 * journeys, 0.9, doubt),
        }


def _may_lose(network: Network, j: int) -> bool:
    analysis = analysis_of(network)
    return bool(np.isfinite(analysis.capacities[j]) or analysis.may_reject[j])


def _mean(totals: Floats, counts: Floats, allowance: float = 0.0) -> Estimate | None:
    if not counts.any():
        return None
    seen = ratio_estimate(totals, counts)
    if np.count_nonzero(counts) == 1:  # one chain's jobs show nothing of the spread
        return Estimate(seen.value, math.hypot(seen.value, allowance))
    return Estimate(seen.value, math.hypot(seen.half_width, allowance))


def _share(hits: Floats, jobs: Floats, allowance: float, possible: Any) -> Estimate | None:
    share = _mean(hits, jobs, _doubt(jobs, allowance) if possible else 0.0)
    return share and Estimate(share.value, min(share.half_width, max(share.value, 1 - share.value)))


def _doubt(jobs: Floats, allowance: float) -> float:
    """The share of these jobs that could go the other way, though none was seen to."""
    return math.hypot(UNSEEN / max(jobs.sum(), 1), allowance)


def _intervals(
    network: Network, records: Sequence[Record], sums: Floats, figures_of: _Figures
) -> tuple[IntervalResult, ...]:
    """Those that the run reached: a horizon may end before the period does."""
    if network.period is None:
        return ()
    found = []
    for i, start in enumerate(network.period.starts.tolist()):
        totals = _totals(network, np.array([record.integrals[i] for record in records]))
        if not totals.time.sum() > 1e-9 * network.period.durations[i]:
            continue
        classes = {}
        for j, name in enumerate(network.class_names):
            own = sums[:, i, j]
            classes[name] = ClassResult(
                mean_jobs=ratio_estimate(totals.jobs[:, j], totals.time),
                throughput=ratio_estimate(own[:, noted.SERVED], totals.time),
                **figures_of.means(j, own),
                **figures_of.of_jobs(j, own, _times(records, "by_interval", i, j)),
            )
        end = start + float(network.period.durations[i])
        lost = np.array([record.lost[i] for record in records])
        found.append(IntervalResult(start, end, classes, _stations(network, totals, lost, i)))
    return tuple(found)


def _totals(network: Network, integrals: Floats) -> Totals:
    totals = no_totals(network, len(integrals))
    totals.rows[:, TIME], totals.tallies.slots[:] = integrals[:, 0], integrals[:, 1:]
    return totals


def _stations(
    network: Network, totals: Totals, lost: Floats, interval: int
) -> dict[str, StationResult]:
    busy = totals.busy_servers
    away = totals.servers_in("setup"), lost, totals.servers_in("blocked")
    analysis = analysis_of(network)
    on_shift = analysis.interval_servers[interval] * ~analysis.unlimited
    return {
        name: StationResult(
            _mean(busy[:, s], on_shift[s] * totals.time),
            ratio_estimate(busy[:, s], totals.time),
            *(_mean(each[:, s], on_shift[s] * totals.time) for each in away),
        )
        for s, name in enumerate(network.station_names)
    }
