"""Write a comparison or a fit to files."""

from pathlib import Path
from typing import TYPE_CHECKING

from qnet.api.comparing import Comparison
from qnet.errors import InputError
from qnet.report.destination import destination, report_files
from qnet.report.spreadsheet import comparison_csv
from qnet.runs.files import write_bytes

if TYPE_CHECKING:
    from qnet.api.fitting import Fit


def write_report(
    comparison: "Comparison | Fit", html: str | Path | None = None, *, csv: str | Path | None = None
) -> None:
    """Write a self-contained `html` page, a `csv` table, or both. A fit has only the page."""
    if html is None and csv is None:
        raise InputError("there is nowhere to write the report; give html=FILE or csv=FILE")
    if not isinstance(comparison, Comparison):
        return _write_fit(comparison, html, csv)
    page, sheet = report_files(comparison.spec.origin, html, csv)
    if sheet:
        write_bytes(sheet, comparison_csv(comparison))
    if page:
        from qnet.report.page import comparison_page  # matplotlib is slow to import

        write_bytes(page, comparison_page(comparison).encode(errors="backslashreplace"))
    return None


def _write_fit(fit: "Fit", html: str | Path | None, csv: str | Path | None) -> None:
    from qnet.report.fit_page import fit_page

    if html is None or csv is not None:
        raise InputError("a fit has a page and no table; give only html=FILE")
    write_bytes(destination(html, "--html"), fit_page(fit).encode(errors="backslashreplace"))
