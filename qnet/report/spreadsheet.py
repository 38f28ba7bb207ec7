"""Results as CSV: a row for each policy or scenario, with columns for each class and station."""

import csv
import io
import unicodedata
from collections.abc import Iterable
from typing import Any

from qnet.api.comparing import Comparison, Standing
from qnet.api.staffing import Staffing
from qnet.api.what_if import WhatIf
from qnet.measure.differences import Differences
from qnet.measure.results import Performance
from qnet.report.staffing_wording import grid_for
from qnet.settings import as_flags

_OWN = ("name", "kind", "status", "rank", "average_cost", "half_width")
_OF_A_SCENARIO = (
    *("name", "status", "rank", "average_cost", "half_width"),
    *("difference", "difference_half_width", "note"),
)
# These follow all the others, and only where they apply, so that no column moves.
_LAST = (
    "service_level",
    "waited_share",
    "wait_p",
    "lead_time",
    "busy_servers",
    "stand_in",
    "setup_share",
    "down_share",
    "on_time_share",
    "mean_tardiness",
    "target",
    "blocked_share",
    "resource_",
)


def comparison_csv(comparison: Comparison) -> bytes:
    rows = [_cells(row) for row in comparison.policies]
    network = comparison.spec.network
    applies = {
        "busy_servers": network.period is not None or network.unlimited.any(),
        "setup_share": network.longest_setups.any(),
        "down_share": network.failure_rates.any() or network.maintenance,
        "blocked_share": network.buffer_of,
    }
    every = dict.fromkeys(column for row in rows for column in row)
    columns = [column for column in every if not column.startswith(_LAST)]
    columns += [
        column
        for column in every
        if column.startswith(_LAST)
        and not column.startswith(tuple(key for key, does in applies.items() if not does))
        and any(row.get(column) is not None for row in rows)
    ]
    return csv_bytes([columns, *([row.get(column) for column in columns] for row in rows)])


def what_if_csv(result: WhatIf) -> bytes:
    rows = []
    for row in result.scenarios:
        cells = {key: getattr(row, key) for key in _OF_A_SCENARIO}
        ends = row.average_cost_range or (None, None)
        cells |= {"range_low": ends[0], "range_high": ends[1]}
        cells |= {f"vary:{path}": value for path, value in row.changes.items()}
        cells |= _figures(row.measurement) if row.measurement else {}
        rows.append(cells | (_figures(row.differences, "_difference") if row.differences else {}))
    every = dict.fromkeys(column for row in rows for column in row)
    used = [c for c in every if c in _OF_A_SCENARIO or any(r.get(c) is not None for r in rows)]
    columns = sorted(used, key=lambda column: (":" in column, not column.startswith("vary:")))
    return csv_bytes([columns, *([row.get(column) for column in columns] for row in rows)])


def staffing_csv(result: Staffing) -> bytes:
    """A row for each station and day, and a column for each time."""
    if not result.spec.network.period:
        return csv_bytes([("station", "servers"), *result.servers.items()])
    kinds = {"on duty": result.servers}
    kinds |= {"needed": result.needed, "rostered": result.rostered} if result.shifts else {}
    grid = grid_for(result.spec.network, [*result.servers.values()])
    rows = (
        (name, kind, day, *counts)
        for kind, servers in kinds.items()
        for name, own in servers.items()
        for day, counts in zip(grid.days, grid.of(own), strict=True)
    )
    return csv_bytes([("station", "servers", "day", *grid.times[:-1]), *rows])


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    # Without the byte order mark, Excel reads anything beyond ASCII in a local code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _cells(row: Standing) -> dict[str, Any]:
    """A user's name comes last in a heading, where it cannot start a formula."""
    cells = {key: getattr(row, key) for key in (*_OWN, "saving", "saving_half_width")}
    cells |= {"tied_with": ", ".join(row.tied_with), "options": as_flags(row.options)}
    cells |= {"note": row.note, "same_as": row.same_as, "description": " ".join(row.description)}
    cells["fallback_share"] = row.fallback_share and row.fallback_share.value
    cells["fallback_share_half_width"] = row.fallback_share and row.fallback_share.half_width
    cells["service_level"] = row.service_level and row.service_level.value
    cells["service_level_half_width"] = row.service_level and row.service_level.half_width
    cells["service_level_class"] = row.service_level_class
    cells["stand_in"] = row.stand_in
    cells["target_margin"] = row.target_margin and row.target_margin.value
    cells["target_margin_half_width"] = row.target_margin and row.target_margin.half_width
    cells["targets_met"] = row.targets_met
    return cells | (_figures(row.measurement) if row.measurement else {})


def _figures(of: Performance | Differences, kind: str = "") -> dict[str, float | None]:
    cells = {}
    groups = [("", group) for group in (of.classes, of.stations, of.products)]
    for prefix, group in *groups, ("resource_", of.resources):
        for name, result in group.items():
            for key, estimate in vars(result).items():
                cells[f"{prefix}{key}{kind}:{name}"] = estimate and estimate.value
                cells[f"{prefix}{key}{kind}_half_width:{name}"] = estimate and estimate.half_width
    return cells


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    runs = unicodedata.normalize("NFKC", cell).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell
