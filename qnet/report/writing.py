"""Write a comparison, an explanation or a fit to files."""

from pathlib import Path
from typing import TYPE_CHECKING

from qnet.api.comparing import Comparison
from qnet.api.explaining import Explanation
from qnet.errors import InputError
from qnet.report.spreadsheet import comparison_csv
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.fitting import Fit


def write_report(
    comparison: "Comparison | Explanation | Fit",
    html: str | Path | None = None,
    *,
    csv: str | Path | None = None,
    overwrite: bool = False,
) -> None:
    """Write a self-contained `html` page, a `csv` table, or both. Only a comparison has both."""
    if html is None and csv is None:
        raise InputError("there is nowhere to write the report; give html=FILE or csv=FILE")
    if csv is not None and not isinstance(comparison, Comparison):
        raise InputError("only a comparison has a table; give only html=FILE")
    files = outputs({"--html": html, "--csv": csv}, overwrite, comparison.inputs)
    if isinstance(comparison, Comparison) and csv is not None:
        files["--csv"].write(comparison_csv(comparison))
    if html is not None:
        files["--html"].write(_page(comparison).encode(errors="backslashreplace"))


def _page(result: "Comparison | Explanation | Fit") -> str:
    """matplotlib and pandas are slow to import."""
    if isinstance(result, Comparison):
        from qnet.report.page import comparison_page

        return comparison_page(result)
    if isinstance(result, Explanation):
        from qnet.report.rule_page import explanation_page

        return explanation_page(result)
    from qnet.report.fit_page import fit_page

    return fit_page(result)
