"""The fit to a report by interval. It shows demand and mean times, and the rest is assumed.

Where patience has the mean of the service, the jobs present are Poisson with the offered load as
their mean, whatever the servers. The share that gives up is then the mean queue over that load.
"""

import math

import numpy as np
from scipy.special import pdtrc

from qnet.arrays import Floats
from qnet.logs.estimates.arrivals import Arrivals, fit_arrivals
from qnet.logs.estimates.figure import Figure
from qnet.logs.estimates.fitted import Fitted, JobClass, Station, latest_part, shifted_from
from qnet.logs.estimates.patience import Patience
from qnet.logs.estimates.roster import Roster, shortest
from qnet.logs.estimates.services import Service
from qnet.logs.estimates.shapes import FittedShape
from qnet.logs.estimates.window import SLOTS, Stretch, Window
from qnet.logs.layouts.intervals import Report

_MEANS_ONLY = FittedShape(remark="assumed: a report has only means")


def stretch_of_report(report: Report) -> Stretch:
    end = report.start.max() + report.length
    return Stretch(report.start.min(), end, report.start, report.offered, [])


def fit_report(report: Report, whole: Window) -> Fitted:
    counts = {
        j: _by_slot(report, report.offered * (report.job_class == j), whole)
        for j in range(len(report.class_names))
    }
    counts = {j: own for j, own in counts.items() if own.any()}
    arrivals, classes = (
        fit_arrivals(counts, whole, {}, None),
        {j: _class(report, j) for j in counts},
    )
    window = latest_part(whole, arrivals)
    station = Station("agents", [], False, _roster(report, window, arrivals, classes))
    typical = float(np.mean([each.service.means[0].value for each in classes.values()]))
    shift = shifted_from(counts, whole, report.clock)
    return Fitted(
        report.clock, window, whole.start, arrivals, classes, {0: station}, typical, shift
    )


def _by_slot(report: Report, amounts: Floats, window: Window) -> Floats:
    """Each row's amount is spread evenly over its interval."""
    times, places = np.unique(
        np.append(report.start, report.start + report.length), return_inverse=True
    )
    paces = np.bincount(places, np.append(amounts, -amounts)).cumsum()[:-1] / report.length
    so_far = np.interp(window.edges, times, np.append(0.0, np.cumsum(paces * np.diff(times))))
    return np.diff(so_far).round(4).clip(0).reshape(-1, SLOTS) * (window.exposure > 0)


def _class(report: Report, j: int) -> JobClass:
    own = report.job_class == j
    came, lost, waits = report.offered[own], np.nan_to_num(report.abandoned[own]), report.wait[own]
    known = (report.service[own] > 0) & (came > 0)
    served, times = np.maximum(came - lost, 1)[known], report.service[own][known]
    mean = float(served @ times / served.sum())
    error = np.linalg.norm(served * (times - mean)) / served.sum() if len(times) > 2 else mean
    service = Service({0: Figure(mean, float(error), round(served.sum()))}, _MEANS_ONLY)
    patience = None
    if lost.sum() >= 1:
        length, why = mean, "assumed: as long as a service, since the report has no waits"
        if (waited := np.nansum(waits * came)) > 0 and (seen := lost[~np.isnan(waits)].sum()):
            length, why = waited / seen, "assumed: the mean wait over the share that gave up"
        patience = Patience(Figure(length, length / 10, round(lost.sum())), FittedShape(), 0, why)
    return JobClass(
        report.class_names[j],
        round(came.sum()),
        service,
        patience,
        np.zeros(len(report.class_names) + 1, np.int64),
    )


def _roster(
    report: Report, window: Window, arrivals: Arrivals, classes: dict[int, JobClass]
) -> Roster:
    pattern = arrivals.pattern
    if np.nansum(report.agents) > 0:
        time = _by_slot(report, np.nan_to_num(report.agents) * report.length, window)
        servers = np.round(pattern.rates(time, window.exposure)).astype(np.int64)
        return shortest(pattern, np.maximum(servers, not servers.any()), "reported", 0)
    cells = sum(
        each.pattern.cells(each.rates, 7) * classes[j].service.means[0].value
        for j, each in arrivals.streams.items()
    )
    loads = pattern.rates(np.asarray(cells), np.ones((7, SLOTS)))
    share = np.nansum(report.abandoned) / report.offered.sum()
    if not all(each.patience for each in classes.values()):
        share = 0.0
    return shortest(pattern, np.array([_servers(load, share) for load in loads]), "assumed", 0)


def _servers(load: float, share: float) -> int:
    """Those with which about that share gives up, or else the load plus its square root."""
    if not load or not share:
        return math.ceil(load + load**0.5)
    servers = np.arange(1, math.ceil(load + 6 * load**0.5) + 2)
    shares = pdtrc(servers - 1, load) - servers / load * pdtrc(servers, load)
    return int(servers[np.abs(shares - share).argmin()])
