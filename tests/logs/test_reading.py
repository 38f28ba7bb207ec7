"""Logs as they are really saved give one spec, and bad ones a refusal that names the cure."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from event_logs import TIMES, dated, simulated_log
from hypothesis import given, settings
from hypothesis import strategies as st

import qnet
from qnet.logs.files import grid

SHOP = {
    "stations": {"Säge": {"servers": [1, 2]}, "bench": {"servers": 2}},
    "classes": {
        "cut": {"arrival_rate": [0.002, 0.03], "mean_service_time": {"Säge": 40}},
        "prüfen, 2": {"mean_service_time": {"bench": 60}, "abandonment_rate": 1 / 90},
    },
    "routing": {"cut": {"prüfen, 2": 0.8}, "prüfen, 2": {"cut": 0.1}},
}
MINUTES = np.floor(simulated_log(SHOP, 700)[TIMES])
LOG = dated(simulated_log(SHOP, 700), "min")


def fitted(log, **options):
    return qnet.fit(log, check=False, **options)


@pytest.fixture(scope="module")
def expected():
    return fitted(LOG).text


def saved(folder, content):
    (folder / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "log.csv"


def csv(log=LOG, **how):
    return log.to_csv(index=False, **how)


def renamed(*headings):
    return csv(LOG.set_axis(headings, axis=1))


def numbers(scale, shift=0):
    return LOG.assign(**{key: MINUTES[key] * scale + shift for key in TIMES})


FORMS = {
    "semicolons": lambda: csv(sep=";"),
    "tabs and CRLF": lambda: csv(sep="\t", lineterminator="\r\n"),
    "CR, and no last": lambda: csv(lineterminator="\r").rstrip(),
    "UTF-16": lambda: csv().encode("utf-16"),
    "a byte-order mark": lambda: csv(quoting=1).encode("utf-8-sig"),
    "Windows-1252": lambda: csv().encode("cp1252"),
    "gzip": lambda: gzip.compress(csv().encode()),
    "titles and empties": lambda: "sep=,\nStart, end\n\n" + csv().replace("\n", ",,\n,,,\n"),
    "shuffled": lambda: csv(LOG.sample(frac=1, random_state=1).iloc[:, ::-1]),
    "a weekday": lambda: csv(date_format="%a, %d %b %Y %H:%M:%S"),
    "Jira": lambda: csv(date_format="%d/%b/%y %I:%M %p"),
    "Oracle": lambda: csv(date_format="%d-%b-%y %I.%M.%S.000000 %p"),
    "in words": lambda: csv(date_format="%A, %B %d, %Y at %I:%M%p"),
    "C's": lambda: csv(date_format="%a %b %e %H:%M:%S %Y"),
    "a zone's name": lambda: csv(date_format="%Y-%m-%d %H:%M:%S EST"),
    "zeros for never": lambda: csv(
        LOG.assign(start=LOG.start.astype(object).fillna("0000-00-00 00:00:00"))
    ),
    "1970 for never": lambda: csv(LOG.assign(start=LOG.start.fillna(pd.Timestamp(0)))),
    "a word for never": lambda: csv(LOG.assign(start=LOG.start.astype(object).fillna("no answer"))),
    "agent 0": lambda: csv(LOG.fillna({"resource": "0"})),
    "a cut character": lambda: csv(LOG.assign(note="ü")).encode().replace(b"\xbc\n", b"\n", 1),
    "notes of many lines": lambda: csv(
        LOG.assign(note=[200_000 * "x", *699 * ['1, 2, 3\n"4", 5']])
    ),
    "a stray quote": lambda: csv(LOG.assign(size="5'")).replace("5'", '5" pipe'),
    "wrapped headings": lambda: renamed(
        "Case", "Task", "Agent", "Arrival\nTime", "Answer\nTime", "End\nTime"
    ),
    "yes or no": lambda: csv(LOG.assign(answered=np.where(LOG.start.isna(), "No", "Yes"))),
    "phone numbers": lambda: csv(LOG.assign(From=5550100, To=200)),
    "NULL": lambda: csv(na_rep="NULL"),
    "capitals": lambda: renamed(
        "CASE ID", " Task ", "OperatorName", "Queued At", "STARTTIME", "End"
    ),
    "XES": lambda: renamed(
        "case:concept:name",
        "concept:name",
        "org:resource",
        "enabled_time",
        "start_timestamp",
        "time:timestamp",
    ),
    "dotted": lambda: csv(date_format="%d.%m.%Y %H:%M", sep=";"),
    "slashed": lambda: csv(date_format="%d/%m/%y %H:%M:%S"),
    "American": lambda: re.sub(r"\b0(\d[/:]\d)", r"\1", csv(date_format="%m/%d/%Y %I:%M %p")),
    "named months": lambda: csv(date_format="%d-%b-%Y %H:%M"),
    "UTC": lambda: csv(date_format="%Y-%m-%dT%H:%M:%S.000Z"),
    "a zone": lambda: csv(date_format="%Y-%m-%dT%H:%M+05:30"),
    "some without seconds": lambda: csv().replace("0:00,", "0,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_same_spec(form, folder, expected):
    assert fitted(saved(folder, FORMS[form]())).text == expected


@pytest.mark.parametrize(
    "content, unit, origin",
    [
        (lambda: csv(numbers(1)), "min", None),
        (lambda: csv(numbers(1), float_format="{:,.0f}".format), "minutes", "2024-01-01"),
        (lambda: csv(numbers(1 / 60), sep=";", decimal=",", float_format="%.3f"), "h", None),
        (lambda: csv(numbers(60, 1_704_067_200)), "s", "1970-01-01"),
        (lambda: csv(numbers(1 / 1440, 45_292), float_format="%.5f"), "d", "1899-12-30"),
    ],
)
def test_plain_numbers_need_only_their_unit_and_origin(content, unit, origin, folder, expected):
    assert fitted(saved(folder, content()), unit=unit, origin=origin).text == expected


def test_numbers_of_no_unit_keep_theirs_and_may_name_a_period():
    fit = fitted(numbers(1), period=1440)
    assert (fit.time_unit, fit.period, fit.stations["Säge"].servers) == (None, 1440, [1, 2])
    assert fitted(numbers(1)).period is None


def test_summer_time_moves_no_shift_and_lengthens_no_service(folder):
    shift = pd.Timedelta(weeks=11)  # the clocks go forward on the 14th day
    local = {
        key: (LOG[key] + shift).dt.tz_localize("Europe/Berlin", nonexistent="shift_forward")
        for key in TIMES
    }
    log = LOG.assign(**local)
    fit = fitted(log)
    assert fit.stations["Säge"].servers == [1, 2]
    assert fitted(saved(folder, csv(log))).text == fit.text
    mixed = LOG.assign(**{key: LOG[key].dt.tz_localize("UTC") for key in TIMES})
    mixed["end"] = mixed["end"].dt.tz_convert("Asia/Tokyo")
    assert fitted(mixed, zone="UTC").classes == fitted(LOG).classes
    for log in mixed, mixed.assign(end=LOG.end):
        with pytest.raises(qnet.InputError, match="different time zones.*--zone"):
            fitted(log)


def test_dates_that_could_be_either_way_are_refused_with_the_option(folder):
    early = LOG[LOG.end < "2024-01-12"]
    file = saved(folder, csv(early, date_format="%m/%d/%Y %H:%M"))
    with pytest.raises(qnet.InputError, match="day or the month first; give --dates day-first"):
        fitted(file)
    assert fitted(file, dates="month-first").text == fitted(early).text


@pytest.mark.parametrize(
    "headings, roles",
    [
        ("Call Start,Answer Time,Call End,Queue,Agent Name", "arrival start end activity resource"),
        ("opened,started,closed,ticket no,assignee", "arrival start end case resource"),
        ("arrival_date,service_start,departure,calltype,customer id", "arrival start end activity"),
        ("Submit,Start,End,Partition,JobID", "arrival start end activity case"),
        (
            "Queue.EnqueueTimestamp,Agent.ConnectedToAgentTimestamp,DisconnectTimestamp,Queue.Name,Agent.Username",
            "arrival start end activity resource",
        ),
    ],
)
def test_columns_are_found_by_their_usual_names(headings, roles):
    headings, log = headings.split(","), LOG[LOG.activity == "cut"]
    log = log[[*TIMES, *roles.split()[3:], "case"][:5]]
    found = fitted(log.set_axis(headings, axis=1)).columns
    assert found == dict(zip(roles.split(), headings, strict=False))


def test_an_option_names_a_column_or_leaves_it_out(folder, expected):
    file = saved(folder, renamed("wer", "was", "resource", "da", "los", "fertig"))
    chosen = {"case": "wer", "activity": "WAS", "arrival": "da", "start": "los", "end": "fertig"}
    assert fitted(file, **chosen).text == expected
    assert "resource" not in fitted(file, resource="none", **chosen).columns


def test_each_unusable_row_is_counted_once_by_its_reason(folder):
    header, *rows = csv(LOG[LOG.activity == "cut"]).splitlines()
    day = "2024-01-09 1"
    dirt = {
        "with more cells than there are headings": f"1,cut,a,b,{day}0:00,{day}1:00,{day}2:00",
        "with a time that cannot be read": f"2,cut,Säge-1,{day}0:00,soon,{day}2:00",
        "with a time far from all the others": f"3,cut,Säge-1,{day}0:00,1999-01-01 00:00,{day}2:00",
        "with no end": f"4,cut,Säge-1,{day}0:00,{day}1:00",
        "repeated exactly": next(row for row in rows if len(set(row.split(","))) == 6),
        "ending before they begin": f"5,cut,Säge-1,{day}0:00,{day}2:00,{day}1:00",
        "with no case": f",cut,Säge-1,{day}0:00,{day}1:00,{day}2:00",
        "of a class that was never served": f"6,paint,,{day}0:00,,{day}2:00",
    }
    fit = fitted(saved(folder, "\n".join([header, *rows, *dirt.values()])))
    assert fit.dropped == dict.fromkeys(dirt, 1)
    assert (fit.rows, fit.rows_dropped) == (len(rows) + len(dirt), len(dirt))
    assert f"1 with a time that cannot be read (row {len(rows) + 3})" in fit.warnings[0]


@pytest.mark.parametrize(
    "content, options, message",
    [
        (lambda: "", {}, "log.csv: the file is empty"),
        (lambda: "start,end\n", {}, "headings but no rows"),
        (lambda: bytes(range(256)), {}, "binary.*save the log as CSV"),
        (lambda: b"PK\3\4", {}, "cannot be read.*export it again"),
        (lambda: "<?xml version='1.0'?><log/>", {}, "XML with no traces"),
        (lambda: '[{"start": 1}]', {}, "JSON; export the log as CSV"),
        (lambda: gzip.compress(csv().encode())[:500], {}, "cannot be read"),
        (lambda: csv(LOG.drop(columns="end")), {}, 'log.csv:1: no column.*--end.*from "case"'),
        (lambda: csv().replace("arrival", "end"), {}, 'two columns are called "end"'),
        (lambda: csv(LOG[LOG.activity == "cut"]).replace(",cut", ',"cut', 1), {}, ":2: a quote"),
        (lambda: csv(LOG.head(5)), {}, "needs at least 10"),
        (lambda: csv(LOG.assign(end=7)), {}, '"end" holds plain numbers'),
        (lambda: csv(LOG.assign(end="late")), {}, '"end" holds no times.*"late"'),
        (lambda: csv(LOG.assign(end=LOG.arrival - LOG.end.diff().max())), {}, "most rows cannot"),
        (csv, {"date_format": "%d/%m/%Y %H:%M"}, "--date-format .* does not read .2024-01"),
        (csv, {"zone": "Europe/Berln"}, 'did you mean "Europe/Berlin"'),
        (csv, {"sheet": "calls"}, "no workbook"),
        (csv, {"target_wait": 20}, "--target-wait is 20; give it a unit"),
        (csv, {"resource": "resourse"}, 'did you mean "resource"'),
        (csv, {"start": "end", "end": "end"}, "--start and --end both name"),
        (csv, {"period": 8}, "--period is 8; give it a unit"),
        (lambda: csv(numbers(1)), {"unit": "m"}, "--unit is .m.; write ms"),
        (lambda: csv(numbers(1)), {"origin": "2024-01-01"}, "--origin needs --unit"),
        (lambda: csv(numbers(1)), {"unit": "w"}, "limit of 20,000 days"),
    ],
)
def test_a_refusal_names_the_cause_and_the_cure(content, options, message, folder):
    with pytest.raises(qnet.InputError, match=message):
        fitted(saved(folder, content()), **options)


@pytest.mark.parametrize(
    "limit, pack", [("MAX_ROWS", bytes), ("MAX_BYTES", bytes), ("MAX_BYTES", gzip.compress)]
)
def test_a_log_past_a_limit_is_refused_unread(limit, pack, folder, monkeypatch):
    monkeypatch.setattr(grid, limit, 500 if limit == "MAX_ROWS" else 30_000)
    monkeypatch.delattr(pd, "read_csv")
    with pytest.raises(qnet.InputError, match="the limit of"):
        fitted(saved(folder, pack(3 * csv().encode())))


@settings(max_examples=15)
@given(
    st.sampled_from(["no", "1.10", "<<", "[red]", "a: #b", "\\n\"'", "\x1b[2J", "検査"])
    | st.text(min_size=1)
)
def test_a_name_stays_text(name):
    log = LOG.head(60).replace({"cut": name, "Säge-1": name + "1", "Säge-2": name + "2"})
    fit = fitted(log)
    assert fit.spec.network.class_names == tuple(fit.classes)
    assert fit.spec.network.station_names == tuple(fit.stations)
    assert (
        name in fit.classes or not name.isprintable() or name != name.strip() or not name.isascii()
    )
    assert "\x1b" not in fit.text + "".join([*fit.classes, *fit.warnings])


CALLS = {
    "stations": {"desk": {"servers": 2}},
    "classes": {
        "a": {"arrival_rate": 0.3, "mean_service_time": {"desk": 4}, "abandonment_rate": 0.3}
    },
}
STEADY = dated(simulated_log(CALLS, 3000), "min")


def formatted(form):
    return csv(STEADY, date_format=form)


@pytest.mark.parametrize("form", ["%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%dT%H%M%S"])
def test_compact_dates_are_dates(folder, form):
    assert fitted(saved(folder, formatted(form))).text == fitted(STEADY).text


def test_a_short_year_that_comes_first_is_never_taken_for_a_day(folder):
    file = saved(folder, formatted("%y-%m-%d %H:%M"))
    with pytest.raises(qnet.InputError, match="--dates year-first"):
        fitted(file)
    assert fitted(file, dates="year-first").text == fitted(STEADY).text


def test_a_log_that_was_exported_twice_has_the_same_figures():
    once, twice = fitted(STEADY), fitted(pd.concat([STEADY, STEADY]))
    assert twice.classes == once.classes and twice.rows_dropped == len(STEADY)


def later(rows, days, columns=TIMES):
    return rows.assign(**{name: rows[name] + pd.Timedelta(days=days) for name in columns})


def assert_like_the_steady_log(result):
    own, usual = result.classes["a"], fitted(STEADY).classes["a"]
    assert own.arrival_rate.value == pytest.approx(usual.arrival_rate.value, rel=0.1)
    assert own.service["desk"].mean_time.value == pytest.approx(4, rel=0.06)
    assert result.stations["desk"].servers == 2


def test_a_row_some_days_apart_or_closed_a_day_late_is_counted_and_left_out():
    served = STEADY.dropna().iloc[[500]]
    for odd in later(STEADY.dropna()[:1], -4), later(served, 1, ["end"]):
        result = fitted(pd.concat([STEADY.drop(odd.index), odd]))
        assert result.rows_dropped == 1
        assert_like_the_steady_log(result)


def test_a_year_between_two_exports_is_left_out():
    assert_like_the_steady_log(fitted(pd.concat([STEADY, later(STEADY, 364)]).drop(columns="case")))


def test_the_time_at_which_a_case_was_opened_is_no_later_steps_arrival():
    opened = LOG.assign(arrival=LOG.groupby("case")["arrival"].transform("min"))
    patience = [fitted(log).classes["prüfen, 2"].mean_patience.value for log in (LOG, opened)]
    assert patience[1] == pytest.approx(patience[0], rel=0.02)
