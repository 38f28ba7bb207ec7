"""Write a comparison, an explanation or a fit to files."""

from pathlib import Path
from typing import TYPE_CHECKING

from qnet.api.comparing import Comparison
from qnet.api.explaining import Explanation
from qnet.errors import InputError
from qnet.report.destination import destination, report_files
from qnet.report.spreadsheet import comparison_csv
from qnet.runs.files import write_bytes

if TYPE_CHECKING:
    from qnet.api.fitting import Fit


def write_report(
    comparison: "Comparison | Explanation | Fit",
    html: str | Path | None = None,
    *,
    csv: str | Path | None = None,
) -> None:
    """Write a self-contained `html` page, a `csv` table, or both. Only a comparison has both."""
    if html is None and csv is None:
        raise InputError("there is nowhere to write the report; give html=FILE or csv=FILE")
    if not isinstance(comparison, Comparison):
        return _write_page(comparison, html, csv)
    page, sheet = report_files(comparison.spec.origin, html, csv)
    if sheet:
        write_bytes(sheet, comparison_csv(comparison))
    if page:
        from qnet.report.page import comparison_page  # matplotlib is slow to import

        write_bytes(page, comparison_page(comparison).encode(errors="backslashreplace"))
    return None


def _write_page(
    result: "Explanation | Fit", html: str | Path | None, csv: str | Path | None
) -> None:
    if html is None or csv is not None:
        raise InputError("only a comparison has a table; give only html=FILE")
    if isinstance(result, Explanation):
        from qnet.report.rule_page import explanation_page

        page = explanation_page(result)
    else:
        from qnet.report.fit_page import fit_page

        page = fit_page(result)
    write_bytes(destination(html, "--html"), page.encode(errors="backslashreplace"))
