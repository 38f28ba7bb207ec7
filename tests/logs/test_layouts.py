"""One log, in every layout and every type of file, gives one spec."""

import gzip
import io
import zipfile
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import polars as pl
import pytest
from event_logs import TIMES, dated, simulated_log

import qnet
from qnet.logs.files import grid

CENTRE = {
    "stations": {"desk": {"servers": [2, 3]}, "NA": {"servers": 1}},
    "classes": {
        "call": {
            "arrival_rate": [0.02, 0.05],
            "mean_service_time": {"desk": 40},
            "abandonment_rate": 1 / 50,
        },
        "prüfen": {"mean_service_time": {"NA": 30}},
    },
    "routing": {"call": {"prüfen": 0.5}},
}
LOG = dated(simulated_log(CENTRE, 1500), "s").replace("NA-1", "NA")
NAMES = LOG[["case", "activity", "resource"]]
WAIT = (LOG.start.fillna(LOG.end) - LOG.arrival).dt.total_seconds()
TALK = (LOG.end - LOG.start).dt.total_seconds()
GONE = LOG.start.isna()


def clock(seconds):
    return seconds.fillna(0).map(lambda s: f"{s // 3600:.0f}:{s % 3600 // 60:02.0f}:{s % 60:02.0f}")


def lengths(**parts):
    return NAMES.assign(arrived=LOG.arrival, wait_s=WAIT, **{f"{k}_s": v for k, v in parts.items()})


def serial(times):
    return (times - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")


def events(words=("schedule", "start", "complete", "withdraw")):
    ends = np.where(LOG.start.isna(), words[3], words[2])
    parts = [
        NAMES.assign(resource=None, event=words[0], timestamp=LOG.arrival),
        NAMES.assign(event=words[1], timestamp=LOG.start).dropna(subset="timestamp"),
        NAMES.assign(event=ends, timestamp=LOG.end),
    ]
    return pd.concat(parts).sample(frac=1, random_state=0)


def named_events():
    log = events(("queued", "started", "finished", "abandoned"))
    return log.assign(activity=log.activity + " " + log.event).drop(columns="event")


LAYOUTS = {
    "times": lambda: LOG,
    "a date column": lambda: NAMES.assign(
        day=LOG.arrival.dt.date, **{key: LOG[key].dt.strftime("%I:%M:%S %p") for key in TIMES}
    ),
    "events, with all starts first": lambda: (
        events().rename(columns={"event": "kind"}).sort_values("kind", ascending=False)
    ),
    "a date for each time": lambda: NAMES.assign(
        **{f"{key} date": LOG[key].dt.date for key in TIMES},
        **{f"{key} time": LOG[key].dt.time for key in TIMES},
    ),
    "a spreadsheet's numbers": lambda: NAMES.assign(**{key: serial(LOG[key]) for key in TIMES}),
    "a date that has lost its format": lambda: LAYOUTS["a date column"]().assign(
        day=serial(LOG.arrival.dt.floor("D"))
    ),
    "wide digits": lambda: LOG.assign(end=LOG.end.astype(str).str.replace("1", "\uff11")),
    "names typed carelessly": lambda: LOG.assign(
        activity=LOG.activity.where(LOG.index % 5 > 0, LOG.activity.str.upper() + ".")
    ),
    "seconds": lambda: NAMES.assign(arrived=LOG.arrival, wait_seconds=WAIT, talk_seconds=TALK),
    "lengths by the clock": lambda: NAMES.assign(
        **{"Start Time": LOG.arrival, "Queue Time": clock(WAIT), "Talk Time": clock(TALK)}
    ),
    "lengths back from the end": lambda: NAMES.assign(
        end=LOG.end, wait=pd.to_timedelta(WAIT, "s"), service=pd.to_timedelta(TALK, "s")
    ),
    "a duration with the wait in it": lambda: NAMES.assign(
        **{"Call Time": LOG.arrival, "Ring (s)": WAIT, "Duration (s)": WAIT + TALK.fillna(0)}
    ),
    "wrap-up": lambda: LOG.assign(
        end=LOG.end - pd.to_timedelta(TALK.fillna(0) // 4, "s"), **{"ACW (sec)": TALK // 4}
    ),
    "talk, hold and wrap-up": lambda: lengths(
        talk=TALK - 2 * (TALK // 4), hold=TALK // 4, acw=TALK // 4
    ),
    "talk and handling": lambda: lengths(talk=TALK // 2, handle=TALK),
    "a wait that is called a hold": lambda: lengths(talk=TALK).rename(columns={"wait_s": "hold_s"}),
    "an outcome": lambda: LOG.assign(
        resource=LOG.resource.fillna("desk-1"),
        start=LOG.start.fillna(LOG.arrival),
        outcome=np.where(GONE, "Abandoned in queue", "Done"),
    ),
    "a flag": lambda: LOG.assign(start=LOG.start.fillna(LOG.arrival), abandoned=1 * GONE),
    "a time of giving up": lambda: LOG.assign(end=LOG.end[~GONE], abandoned=LOG.end[GONE]),
    "a length to giving up": lambda: lengths(talk=TALK.fillna(0), abandon=WAIT * GONE).assign(
        wait_s=WAIT * ~GONE
    ),
    "a switch's record": lambda: NAMES.assign(
        calldate=LOG.arrival,
        duration=WAIT + TALK.fillna(0),
        billsec=TALK.fillna(0),
        disposition=np.where(GONE, "NO ANSWER", "ANSWERED"),
    ),
    "a menu before the queue": lambda: lengths(talk=TALK.fillna(0)).assign(
        arrived=LOG.arrival - pd.to_timedelta(20 + LOG.index % 30, "s"), ended=LOG.end
    ),
    "events": events,
    "events in a queue's words": lambda: events(
        ("ENTERQUEUE", "CONNECT", "COMPLETEAGENT", "ABANDON")
    ),
    "events in the activity's name": named_events,
}


def workbook(frame):
    file = io.BytesIO()
    times = {key: frame[key].map(str) for key in frame if frame[key].dtype.kind == "m"}
    with pd.ExcelWriter(file, engine="xlsxwriter") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="About")
        frame.assign(**times).to_excel(
            book, sheet_name="Calls", index=False, startrow=2, startcol=1
        )
    return file.getvalue()


def polars_of(frame):
    columns = {
        key: own.to_numpy() if own.dtype.kind in "ifM" else [None if pd.isna(x) else x for x in own]
        for key, own in frame.items()
    }
    return pl.DataFrame(
        {key: pl.Series(own, nan_to_null=True) for key, own in timed(columns, frame).items()}
    )


def timed(columns, frame):
    """Polars has no unit as coarse as a second."""
    kinds = {key: own.dtype.kind for key, own in frame.items()}
    return columns | {
        key: frame[key].dt.as_unit("us").to_numpy() for key in kinds if kinds[key] in "Mm"
    }


def parquet(frame):
    polars_of(frame).write_parquet(file := io.BytesIO())
    return file.getvalue()


def zipped(frame):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/calls.csv", frame.to_csv(index=False))
    return file.getvalue()


def xes(frame):
    keys = {"activity": "concept:name", "resource": "org:resource"}
    keys |= {"event": "lifecycle:transition", "timestamp": "time:timestamp"}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<log xmlns="http://www.xes-standard.org/">']
    for case, rows in frame.groupby("case"):
        lines.append(f'<trace><string key="concept:name" value="{case}"/>')
        for row in rows.drop(columns="case").to_dict("records"):
            known = {
                keys.get(key, key): str(cell) for key, cell in row.items() if not pd.isna(cell)
            }
            pairs = (
                f'<string key="{key}" value={quoteattr(cell)}/>' for key, cell in known.items()
            )
            lines.append(f"<event>{''.join(pairs)}</event>")
        lines.append("</trace>")
    return "\n".join([*lines, "</log>"]).encode()


FILES = {
    "pandas": lambda frame: frame,
    "Polars": polars_of,
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "zip": zipped,
    "xlsx": workbook,
    "parquet": parquet,
    "xes": xes,
    "xes.gz": lambda frame: gzip.compress(xes(frame)),
}


def fitted(content, folder, **options):
    if isinstance(content, bytes):
        (folder / "log").write_bytes(content)
        content = folder / "log"
    return qnet.fit(content, check=False, **options)


def spec_of(fit):
    return fit.text.partition("\n")[2]  # the first line counts the rows


@pytest.fixture(scope="module")
def expected():
    fit = qnet.fit(LOG, check=False)
    assert {name: own.servers for name, own in fit.stations.items()} == {"desk": [2, 3], "NA": 1}
    return spec_of(fit)


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_file_gives_the_same_spec(layout, file, folder, expected):
    assert spec_of(fitted(FILES[file](LAYOUTS[layout]()), folder)) == expected


def test_a_log_with_no_headings_says_so_and_is_read_by_the_columns_numbers(folder, expected):
    content = LOG.assign(result="ANSWERED").to_csv(index=False, header=False).encode()
    with pytest.raises(qnet.InputError, match="no headings.*--arrival 4 --start 5 --end 6"):
        fitted(content, folder)
    numbers = dict(zip(LOG.columns, range(1, 7), strict=True))
    assert spec_of(fitted(content, folder, **numbers)) == expected


def test_a_sheet_and_a_format_of_dates_may_be_named(folder, expected):
    assert spec_of(fitted(workbook(LOG), folder, sheet="calls")) == expected
    with pytest.raises(qnet.InputError, match='did you mean "Calls"'):
        fitted(workbook(LOG), folder, sheet="cals")
    form = "%Hh%M'%S %j/%Y"
    odd = LOG.assign(**{key: LOG[key].dt.strftime(form) for key in TIMES})
    named = {key: key for key in TIMES}
    assert spec_of(fitted(odd, folder, date_format=form, **named)) == expected


@pytest.mark.parametrize("file", ["pandas", "csv", "Polars", "parquet"])
def test_times_in_utc_follow_the_local_clock_across_summer_time(file, folder):
    office = {
        "stations": {"desk": {"servers": 3}},
        "classes": {
            "call": {
                "arrival_rate": [0] * 9 + [0.4] * 8 + [0] * 7,
                "mean_service_time": {"desk": 5},
            }
        },
    }
    log, zone = dated(simulated_log(office, 4000), "s"), "America/New_York"
    utc = {
        key: (log[key] + pd.Timedelta(weeks=9)).dt.tz_localize(zone).dt.tz_convert(None)
        for key in TIMES
    }
    if file in ("pandas", "csv"):
        content = FILES[file](log.assign(**{key: utc[key].dt.tz_localize("UTC") for key in TIMES}))
    else:
        content = polars_of(log.assign(**utc)).with_columns(
            pl.col(TIMES).dt.replace_time_zone("UTC")
        )
        local = content.with_columns(pl.col(TIMES).dt.convert_time_zone(zone))
        assert fitted(local, folder).text == fitted(log, folder).text
        if file == "parquet":
            content.write_parquet(content := folder / "log.parquet")
    assert fitted(content, folder, zone=zone).text == fitted(log, folder).text
    assert fitted(log.assign(**utc), folder, zone=f"UTC,{zone}").text == fitted(log, folder).text
    (shift,) = (text for text in fitted(content, folder).warnings if text.code == "clock_shift")
    assert "an hour on about 2024-03-10" in shift and "--zone" in shift


def test_a_column_whose_content_does_not_fit_has_no_role(folder):
    calls = pd.DataFrame({"Call Time": LOG.arrival, "From": 100 + LOG.case % 7, "To": 200})
    with pytest.raises(qnet.InputError, match='"From" holds plain numbers'):
        fitted(calls, folder)
    jobs = LOG.dropna()[TIMES].set_axis(["Submit", "Start", "End"], axis=1)
    fit = fitted(jobs.assign(User=np.resize(["ann", "bo"], len(jobs))), folder)
    assert [own.members for own in fit.stations.values()] == [[]]
    assert "resource" not in fit.columns and fit.columns["arrival"] == "Submit"


def test_a_log_of_ends_alone_is_refused_for_that(folder):
    ends = events().query("event == 'complete'")
    with pytest.raises(qnet.InputError, match='only "complete".*both ends of a service'):
        fitted(xes(ends), folder)


def test_lengths_of_no_unit_are_refused_with_the_option(folder, expected):
    log = NAMES.assign(arrived=LOG.arrival, wait=WAIT / 60, duration=TALK / 60)
    with pytest.raises(qnet.InputError, match="no stated unit; give --unit"):
        fitted(log, folder)
    assert spec_of(fitted(log, folder, unit="min")) == expected


def test_one_bad_cell_changes_no_decimal_mark(folder):
    hours = (LOG[TIMES] - LOG.arrival.min().floor("D")) / pd.Timedelta(hours=1) + 1
    text = pd.concat([NAMES, hours], axis=1).to_csv(index=False, float_format="%.3f")
    cell = text.splitlines()[700].split(",")[-1]
    clean, bad = (fitted(own.encode(), folder) for own in (text, text.replace(cell, "#VALUE!", 1)))
    assert bad.dropped == {"with a time that cannot be read": 1}
    rates = (fit.classes["call"].arrival_rate.value for fit in (clean, bad))
    assert next(rates) == pytest.approx(next(rates), rel=0.01) == pytest.approx(2.1, rel=0.1)


@pytest.mark.parametrize("extra", [{}, {"Agents": 3, "ASA": 72}])
def test_a_report_by_interval_gives_a_spec_that_says_what_is_assumed(folder, extra):
    call = {"arrival_rate": 0.5, "mean_service_time": {"desk": 5}, "abandonment_rate": 1 / 8}
    log = dated(
        simulated_log({"stations": {"desk": {"servers": 3}}, "classes": {"a": call}}, 15_000)
    )
    halves = log.assign(talk=(log.end - log.start).dt.total_seconds()).groupby(
        log.arrival.dt.floor("30min")
    )
    report = pd.DataFrame(
        {"Offered": halves.size(), "Abandoned": halves.size() - halves.start.count()}
    )
    report = report.assign(
        AHT=halves.talk.mean().round(), Date=report.index.strftime("%d/%m/%Y"), **extra
    )
    report["Interval"] = report.index.strftime("%H:%M") + (
        report.index + pd.Timedelta("30min")
    ).strftime("-%H:%M")
    fit = qnet.fit(report.reset_index(drop=True))
    (own,), (station,) = fit.classes.values(), fit.stations.values()
    assert own.arrival_rate.value == pytest.approx(0.5, rel=0.03) and station.servers == 3
    assert own.service["agents"].mean_time.value == pytest.approx(5, rel=0.03)
    assert 1 / fit.spec.network.abandonment_rates[0] == pytest.approx(8 if extra else 5, rel=0.15)
    for key in "servers", "abandonment_rate":
        assert "# assumed" in next(line for line in fit.text.splitlines() if f" {key}:" in line)
    assert (fit.layout, fit.verdict) == ("intervals", "unchecked")
    qnet.write_report(fit, folder / "fit.html")
    assert "interval" in (folder / "fit.html").read_text("utf-8")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_a_workbook_past_a_limit_is_refused_unread(folder, monkeypatch, limit):
    """It is far smaller than the limit until it is unpacked, or has one cell in a far corner."""
    with pd.ExcelWriter(file := io.BytesIO(), engine="xlsxwriter") as book:
        LOG.to_excel(book, sheet_name="a")
        if limit == "MAX_CELLS":
            book.sheets["a"].write("XFD1048576", 1)
    if limit == "MAX_BYTES":
        monkeypatch.setattr(grid, limit, 2 * len(file.getvalue()))
    monkeypatch.setattr("qnet.logs.files.workbooks.CalamineWorkbook", None)
    with pytest.raises(qnet.InputError, match="past the limit"):
        fitted(file.getvalue(), folder)


def test_headings_that_only_look_like_lengths_are_not_taken_for_them():
    halves = pd.date_range("2024-04-01", periods=480, freq="30min")
    report = {"datetime": halves, "Service Level": 0.9, "Call Volume": 60, "Abandoned Calls": 1}
    with pytest.raises(qnet.InputError, match="how long calls took"):
        qnet.fit(pd.DataFrame(report))
    (own,) = qnet.fit(pd.DataFrame(report | {"CCT": 300})).classes.values()
    assert (own.arrival_rate.value, own.service["agents"].mean_time.value) == pytest.approx((2, 5))


def test_a_daily_report_keeps_its_week_and_says_what_it_hides():
    days = pd.date_range("2024-04-01", periods=70)
    calls = np.random.default_rng(0).poisson(np.where(days.day_of_week < 5, 1440, 288))
    fit = qnet.fit(pd.DataFrame({"Date": days, "Offered": calls, "AHT (s)": 300}))
    (rates,) = fit.spec.network.period.arrival_rates
    assert rates == pytest.approx([1] * 5 + [0.2] * 2, rel=0.08)
    assert "hide any peak" in " ".join(fit.warnings)


def test_times_of_day_may_have_no_colon():
    whole = LOG.assign(**{key: LOG[key].dt.floor("min") for key in TIMES})
    bare = {key: 100 * whole[key].dt.hour + whole[key].dt.minute for key in TIMES}
    fits = (
        qnet.fit(log, check=False)
        for log in (whole, NAMES.assign(date=LOG.arrival.dt.date, **bare))
    )
    assert next(fits).text == next(fits).text


def test_a_time_of_day_that_is_out_of_order_is_not_put_on_the_next_day():
    log, row = LAYOUTS["a date column"](), LOG.index[LOG.start.dt.hour == 15][0]
    log.loc[row, "end"] = "01:00:00 PM"
    assert qnet.fit(log, check=False).dropped == {"ending before they begin": 1}


def test_a_call_with_no_answer_and_no_end_is_demand_all_the_same():
    calls = LOG[LOG.activity == "call"]
    logs = calls, calls.assign(end=calls.end.where(calls.start.notna()))
    whole, cut = (qnet.fit(log, check=False).classes["call"].arrival_rate.value for log in logs)
    assert cut == pytest.approx(whole, rel=0.01) and calls.start.isna().mean() > 0.05


def test_a_theatre_is_in_use_from_wheels_in_to_wheels_out():
    served = LOG.dropna()
    times = {"Wheels In": served.start, "Start Time": served.start + pd.Timedelta("1s")}
    fit = qnet.fit(
        pd.DataFrame(times | {"End Time": served.end, "Wheels Out": served.end}), check=False
    )
    assert fit.columns == {"start": "Wheels In", "end": "Wheels Out"}


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("JobID   Start   End\n1   10   20\n", {}, "only spaces"),
        ("day,start,end\n1,09:00,09:10\n2,08:00,08:10\n", {"date": "day"}, "holds no dates"),
        (
            'a,"Dial;start",2024-01-27 16:16:36,"x;end"\n' + "a,b,2024-01-27 16:16:36,c\n" * 9,
            {},
            "no headings",
        ),
    ],
)
def test_a_refusal_names_the_true_cause(folder, text, options, cause):
    with pytest.raises(qnet.InputError, match=cause):
        fitted(text.encode(), folder, **options)


def test_plain_times_beside_lengths_of_a_stated_unit_need_their_own():
    log = LAYOUTS["seconds"]().assign(arrived=serial(LOG.arrival) - 45_000)
    with pytest.raises(qnet.InputError, match="give --unit"):
        qnet.fit(log)


def by_half_hour():
    halves, rng = (
        pd.date_range("2024-04-01", periods=48 * 28, freq="30min"),
        np.random.default_rng(0),
    )
    parts = [
        pd.DataFrame({"Interval": halves, "Queue": name, "Offered": rng.poisson(n, len(halves))})
        for name, n in (("sales", 30), ("help", 15))
    ]
    return pd.concat(parts, ignore_index=True).assign(**{"AHT (s)": 240})


def with_totals(report, name):
    totals = report.groupby("Interval", as_index=False).agg({"Offered": "sum", "AHT (s)": "mean"})
    return pd.concat([report, totals.assign(Queue=name)])


def with_daily_totals(report):
    report = report.assign(Date=report.Interval.dt.date, Interval=report.Interval.dt.time)
    totals = report.groupby(["Date", "Queue"], as_index=False).Offered.sum()
    return pd.concat([report, totals.assign(Interval="Total", **{"AHT (s)": 240})])


REPORTS = {
    "a total of queues": lambda report: with_totals(report, "All Queues"),
    "a total with no name": lambda report: with_totals(report, None),
    "a total of each day": with_daily_totals,
    "lost rows": lambda report: report.sample(frac=0.9, random_state=0),
    "sums of times": lambda report: report.drop(columns="AHT (s)").assign(
        **{"Abandoned": 0, "Handle Time (s)": 240 * report.Offered}
    ),
    "parts of the handling": lambda report: report.drop(columns="AHT (s)").assign(
        **{"Avg Talk (s)": 180, "Avg Hold (s)": 20, "Avg ACW (s)": 40}
    ),
    "both ends of the interval": lambda report: report.rename(
        columns={"Interval": "Interval Start", "Offered": "Offer"}
    ).assign(**{"Interval End": report.Interval + pd.Timedelta("30min")}),
}


@pytest.mark.parametrize("form", REPORTS)
def test_a_report_gives_the_true_demand_however_it_is_laid_out(form):
    fit = qnet.fit(REPORTS[form](by_half_hour()))
    rates = {name: own.arrival_rate.value for name, own in fit.classes.items()}
    assert rates == pytest.approx({"sales": 1, "help": 0.5}, rel=0.02)
    assert fit.classes["help"].service["agents"].mean_time.value == pytest.approx(4)


def test_an_interval_that_is_named_by_its_end_began_earlier():
    report = by_half_hour()
    report["Offered"] *= report.Interval.dt.hour.between(9, 16)
    ending = report.assign(Interval=report.Interval + pd.Timedelta("30min"))
    assert (
        qnet.fit(ending.rename(columns={"Interval": "Interval Ending"})).text
        == qnet.fit(report).text
    )


def test_lengths_and_an_end_that_are_each_rounded_lose_no_call_that_gave_up():
    off = pd.to_timedelta(LOG.index % 3 - 1, "s")
    ended = (LOG.end + off * (1 * GONE)).clip(LOG.arrival)  # rounding keeps times in order
    fit = qnet.fit(lengths(talk=TALK.fillna(0)).assign(ended=ended), check=False)
    clean = qnet.fit(LOG, check=False).classes["call"].mean_patience.value
    assert fit.classes["call"].mean_patience.value == pytest.approx(clean, rel=0.01)


def test_calls_that_would_last_days_are_not_taken_to_be_in_seconds():
    with pytest.raises(qnet.InputError, match="give --unit"):
        qnet.fit(NAMES.assign(arrived=LOG.arrival, wait=1000 * WAIT, talk=1000 * TALK))
