from pathlib import Path

import pytest
from qnet.report.destination import destination

import qnet

RUN = Path(__file__).parents[1] / "runs" / "format_1" / "unfinished"


@pytest.mark.parametrize(
    "file", [*sorted(RUN.glob("*.*")), RUN / "critic.npz"], ids=lambda file: file.name
)
def test_no_file_of_a_run_is_written_over(file):
    with pytest.raises(qnet.InputError, match="part of a run"):
        destination(file, "--out")
