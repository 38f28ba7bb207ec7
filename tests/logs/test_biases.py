"""Logs whose plain averages mislead: cut off, growing, closed at night, or booked."""

import numpy as np
import pandas as pd
import pytest
from event_logs import dated, simulated_log
from ward_logs import EXPORTS, STAYS, ward_log

import qnet


def fitted(log, **options):
    return qnet.fit(log, check=False, **options)


def in_minutes(rows):
    return dated(pd.DataFrame(rows, columns=["resource", "arrival", "start", "end"]), "s")


def only(fit):
    (own,), (station,) = fit.classes.values(), fit.stations.values()
    return own.arrival_rate, next(iter(own.service.values())).mean_time, station.servers


def desk(servers, arrival_rate, period=1440, mean=4):
    job = {"arrival_rate": arrival_rate, "mean_service_time": {"desk": mean}}
    return {"period": period, "stations": {"desk": {"servers": servers}}, "classes": {"job": job}}


def test_the_interval_of_a_wards_mean_stay_holds_the_truth():
    fits = [fitted(ward_log(seed, days)) for seed in range(12) for days in (31, 60)]
    stays = [only(fit)[1] for fit in fits]
    assert sum(abs(stay.value - 8) < stay.half_width for stay in stays) >= 21
    assert max(stay.half_width for stay in stays) < 1.5
    for fit in fits:
        assert fit.rows_censored > 100 and not fit.rows_dropped and only(fit)[2] >= 200


@pytest.mark.parametrize("stays", STAYS)
@pytest.mark.parametrize("export", EXPORTS)
def test_whichever_patients_an_export_has_the_load_is_right(export, stays):
    figures = [only(fitted(ward_log(seed, 60, stays, export))) for seed in range(4)]
    means = np.mean([(rate.value, stay.value) for rate, stay, _ in figures], axis=0)
    assert means == pytest.approx([20, 8], rel=0.08)


def test_an_export_of_discharges_is_seen_to_be_one_though_its_last_admission_is_days_old():
    log = ward_log(505, 31, "gamma", "admitted and discharged")
    assert log.end.max() - log.start.max() > pd.Timedelta("2D")
    stay = only(fitted(log))[1]
    assert abs(stay.value - 8) < stay.half_width < 1.5


def test_the_time_of_the_export_in_place_of_a_discharge_is_no_discharge():
    log = ward_log(0, 31)
    filled = fitted(log.fillna({"end": log.end.max() + pd.Timedelta("1s")}))
    assert only(filled)[1].value == pytest.approx(only(fitted(log))[1].value, rel=0.01)


def test_a_stay_that_is_known_only_roughly_is_not_said_to_agree():
    verdicts = [qnet.fit(ward_log(0, days), workers=1) for days in (16, 90)]
    assert [fit.verdict for fit in verdicts] == ["unclear", "agrees"]
    assert verdicts[0].verdicts["mean_service_time"] == "unclear"


def test_a_job_that_still_waits_is_censored_and_one_never_closed_is_not():
    log = simulated_log(desk(1, 0.2), 2000)
    export = log.start[(log.start - log.arrival).idxmax()] - 0.01
    cut = log[log.arrival < export].copy()
    waiting = np.sum(cut.start > export)
    cut[["start", "end"]] = cut[["start", "end"]].where(lambda times: times < export)
    cut.loc[3, "end"] = np.nan
    fit = fitted(dated(cut.assign(resource=cut.resource.where(cut.start.notna()))))
    assert (fit.rows_censored, fit.dropped) == (waiting + 1, {"with no end": 1})
    assert fit.classes["job"].mean_patience is None


@pytest.mark.parametrize("days", [7, 5], ids=["daily", "weekdays"])
@pytest.mark.parametrize("mean", [40, 150])
def test_work_that_is_put_down_overnight_is_not_service_meanwhile(mean, days):
    """The log is made in working minutes, 480 to a day."""
    log = simulated_log(desk(2, 1.3 / mean, mean=mean), 1500)
    work = (log.end - log.start).mean()
    for key in "arrival", "start", "end":
        day, minute = np.divmod(log[key], 480)
        log[key] = 1440 * (day // days * 7 + day % days) + 540 + minute
    fit = fitted(dated(log, "s"))
    scale = {"minute": 1, "hour": 60}[fit.time_unit]
    assert scale * only(fit)[1].value == pytest.approx(work, rel=0.02)
    open_day = [0] * 9 + [2] * 8 + [0] * 7
    assert only(fit)[2] == (open_day if days == 7 else open_day * 5 + [0] * 48)


def test_a_break_for_lunch_is_closed_time_and_a_gap_between_bookings_is_not():
    log = simulated_log(desk(2, 1.3 / 30, mean=30), 3000)
    work = (log.end - log.start).mean()
    for key in "arrival", "start", "end":
        day, minute = np.divmod(log[key], 480)
        log[key] = 1440 * day + 480 + minute + 60 * (minute >= 240)
    assert only(fitted(dated(log, "s")))[1].value == pytest.approx(work, rel=0.01)
    plans = [(455, 500), (545, 575), (610, 640)], [(470, 565), (615, 650), (665, 700)]
    days = [(1440 * day, plans[day % 3 == 0]) for day in range(90)]
    rows = [("room", day + a, day + a, day + b) for day, plan in days for a, b in plan]
    mean = np.mean([end - start for _, _, start, end in rows])
    assert only(fitted(in_minutes(rows)))[1].value == pytest.approx(mean, rel=0.02)


def test_a_ward_that_admits_and_discharges_by_day_keeps_its_nights():
    log = ward_log(0, 200)
    for key in "arrived", "start", "end":
        day = log[key].dt.floor("D")
        log[key] = day + pd.Timedelta(hours=9) + (log[key] - day) / 3
    assert only(fitted(log))[1].value == pytest.approx(8, rel=0.05)


def test_servers_who_are_busy_are_on_duty():
    rng = np.random.default_rng(0)
    sessions = [1440 * day + 60 * hour for day in range(50) for hour in (8, 13)]
    rows = [
        (f"chair{chair}", start - rng.uniform(5, 50), start, start + 240)
        for start in sessions
        for chair in rng.permutation(6)[:5]
    ]
    fit = fitted(in_minutes(rows))
    assert only(fit)[2] == [0] * 8 + [6] * 4 + [0] + [6] * 4 + [0] * 7
    assert fit.spec.plan.load == pytest.approx(40 / 48, rel=0.03)


def test_there_are_no_servers_where_nobody_ever_works():
    rng, rows = np.random.default_rng(0), []
    for day in (day for day in range(84) if day % 7 < 5):
        free = due = 1440 * day + 420
        for case in range(4):
            start = max(due, free + 30 * bool(case))
            rows.append(
                ("room", due, start, free := start + rng.uniform(120 if not case else 70, 135))
            )
            due += rng.choice([105, 135])
    week = np.reshape(only(fitted(in_minutes(rows)))[2], (7, 48))
    assert week[:5, 14:28].all() and not (
        week[5:].any() or week[:, :14].any() or week[:, 35:].any()
    )


def test_stations_that_each_number_their_servers_from_one_are_told_apart():
    parts = [
        simulated_log(desk(n, 0.18 * n), 800 * n, n).assign(activity=name)
        for name, n in (("desk", 3), ("till", 2))
    ]
    log = pd.concat(parts).drop(columns="case")
    fit = fitted(dated(log.assign(resource=log.resource.str[-1])))
    assert {name: own.servers for name, own in fit.stations.items()} == {"desk": 3, "till": 2}


@pytest.mark.parametrize(
    "rates", [np.linspace(0.15, 0.3, 40), np.repeat([0.15, 0.3], [25, 15])], ids=["line", "step"]
)
def test_a_trend_is_sized_and_the_spec_is_for_the_latest_demand(rates):
    log = simulated_log(desk(2, rates.tolist(), 40 * 1440), 14_000)
    fit = qnet.fit(dated(log[log.arrival < 40 * 1440], "s"), workers=1)
    assert fit.trend == pytest.approx(1, abs=0.15) and "trend" in fit.warning_codes
    assert only(fit)[0].value == pytest.approx(0.3, rel=0.04) and fit.verdict == "agrees"


@pytest.mark.parametrize("seed", range(6))
def test_days_that_only_vary_are_no_trend(seed):
    rates = 0.1 * np.random.default_rng(seed).gamma(25, 1 / 25, 30)
    assert fitted(dated(simulated_log(desk(2, rates.tolist(), 30 * 1440), 4000, seed))).trend == 0


def test_a_jump_within_an_hour_is_kept():
    rates = np.repeat([0.01, 0.03, 0.3, 0.2, 0.01], [14, 3, 7, 12, 12])
    week = np.outer([1, 1, 1, 1, 0.5, 0.2, 1], rates).ravel().tolist()
    fit = fitted(dated(simulated_log(desk(3, week, 7 * 1440), 4500), "s"))
    (found,) = fit.spec.network.period.arrival_rates
    assert len(found) == 336 and found[17] > 4 * found[16]


def test_booked_cases_that_never_wait_differ_from_a_spec_in_which_they_wait_for_hours():
    rng, rows = np.random.default_rng(0), []
    for day in (day for day in range(28) if day % 7 < 5):
        due = 1440 * day + 480
        while due < 1440 * day + 900:
            slot, start = rng.choice([20, 45, 70]), due + rng.integers(3)
            rows.append(("room", due, start, start + slot - rng.integers(3, 7)))
            due += slot
    fit = qnet.fit(in_minutes(rows), workers=1)
    assert fit.verdict == "differs" and fit.causes[0].startswith("booked arrivals")
