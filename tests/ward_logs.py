"""Exports of a ward that has 20 admissions a day, stays of 8 days, and beds to spare."""

import numpy as np
import pandas as pd

STAYS = {
    "exponential": lambda rng, n: rng.exponential(8, n),
    "lognormal": lambda rng, n: rng.lognormal(np.log(8) - 0.32, 0.8, n),
    "gamma": lambda rng, n: rng.gamma(3, 8 / 3, n),
}
# Which patients an export has, by the days of their admission and their discharge.
EXPORTS = {
    "admitted": lambda start, end, days: start > 0,
    "present": lambda start, end, days: end > 0,
    "discharged": lambda start, end, days: (end > 0) & (end < days),
    "admitted and discharged": lambda start, end, days: (start > 0) & (end < days),
}


def ward_log(seed, days, stays="exponential", export="admitted"):
    rng = np.random.default_rng([seed, days])
    start = np.sort(rng.uniform(-100, days, rng.poisson(20 * (100 + days))))
    end, free, beds = start + STAYS[stays](rng, len(start)), np.full(260, -np.inf), []
    for leaves in end:
        beds.append(bed := int(free.argmin()))
        free[bed] = leaves
    times = {"arrived": start, "start": start, "end": np.where(end < days, end, np.nan)}
    first = pd.Timestamp("2024-05-01")
    log = pd.DataFrame({key: first + pd.to_timedelta(own, "D") for key, own in times.items()})
    return log.assign(bed=beds)[EXPORTS[export](start, end, days)]
