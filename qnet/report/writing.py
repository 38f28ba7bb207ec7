"""Write a result to files."""

from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from qnet.errors import InputError
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.comparing import Comparison
    from qnet.api.explaining import Explanation
    from qnet.api.fitting import Fit
    from qnet.api.staffing import Staffing
    from qnet.api.what_if import WhatIf

# By the kind of result, its page and any table. They are named, as matplotlib is slow to import.
_WRITERS = {
    "Comparison": ("page:comparison_page", "spreadsheet:comparison_csv"),
    "WhatIf": ("what_if_page:what_if_page", "spreadsheet:what_if_csv"),
    "Staffing": ("staffing_page:staffing_page", "spreadsheet:staffing_csv"),
    "Explanation": ("rule_page:explanation_page", None),
    "Fit": ("fit_page:fit_page", None),
}


def write_report(
    comparison: "Comparison | WhatIf | Staffing | Explanation | Fit",
    html: str | Path | None = None,
    *,
    csv: str | Path | None = None,
    overwrite: bool = False,
) -> None:
    """Write a self-contained `html` page, a `csv` table, or both."""
    if html is None and csv is None:
        raise InputError("there is nowhere to write the report; give html=FILE or csv=FILE")
    if (kind := type(comparison).__name__) not in _WRITERS:
        raise InputError(f"a {kind} has no report; give a result of one of: {', '.join(_WRITERS)}")
    page, table = _WRITERS[kind]
    if csv is not None and table is None:
        raise InputError("only a comparison, a what-if or a staffing has a table; give html=FILE")
    files = outputs({"--html": html, "--csv": csv}, overwrite, comparison.inputs)
    if csv is not None:
        files["--csv"].write(resolve_name(f"qnet.report.{table}")(comparison))
    if html is not None:
        text = resolve_name(f"qnet.report.{page}")(comparison)
        files["--html"].write(text.encode(errors="backslashreplace"))
