"""XES (IEEE 1849), the format of process mining. Each event is a row."""

import io
from xml.etree import ElementTree

import polars as pl

from qnet.errors import InputError
from qnet.logs.files import grid
from qnet.logs.files.grid import past_limit

_CASE = "case:concept:name"


def xes_frame(data: bytes, origin: str) -> pl.DataFrame:
    columns: dict[str, list[str | None]] = {_CASE: []}
    if data.count(b"<event") > grid.MAX_ROWS:
        raise past_limit(origin, grid.MAX_ROWS, "rows")
    traces = (e for _, e in ElementTree.iterparse(io.BytesIO(data)) if e.tag.endswith("trace"))
    for number, trace in enumerate(traces):
        for event in trace.iterfind("{*}event"):
            row = len(columns[_CASE])
            for key, value in (_attributes(event) | {_CASE: str(number)}).items():
                column = columns.setdefault(key, [])
                column += [*[None] * (row - len(column)), value]
        trace.clear()
    if not (rows := len(columns[_CASE])):
        raise InputError(f"{origin}: this is XML with no traces of events; export XES or CSV")
    whole = {key: cells + [None] * (rows - len(cells)) for key, cells in columns.items()}
    return pl.DataFrame(whole, dict.fromkeys(whole, pl.String))


def _attributes(event: ElementTree.Element) -> dict[str, str | None]:
    return {key: each.get("value") for each in event if (key := each.get("key"))}
