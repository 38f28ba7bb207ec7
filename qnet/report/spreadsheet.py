"""A comparison as CSV: a row for each policy, with columns for each class and station."""

import csv
import io
import unicodedata
from typing import Any

from qnet.api.comparing import Comparison, Standing
from qnet.settings import as_flags

_OWN = ("name", "kind", "status", "rank", "average_cost", "half_width")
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
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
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
    if row.measurement is None:
        return cells
    groups = row.measurement.classes, row.measurement.stations, row.measurement.products
    for name, result in (item for group in groups for item in group.items()):
        for key, estimate in vars(result).items():
            cells[f"{key}:{name}"] = estimate and estimate.value
            cells[f"{key}_half_width:{name}"] = estimate and estimate.half_width
    for name, resource in row.measurement.resources.items():
        cells[f"resource_utilization:{name}"] = resource.utilization.value
        cells[f"resource_utilization_half_width:{name}"] = resource.utilization.half_width
    return cells


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    runs = unicodedata.normalize("NFKC", cell).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if runs else cell
