"""The time and memory of `qnet fit --no-check`, beside pandas only reading the same file.

Each runs in a process of its own, start-up included. Exits 1 if a million rows take over three
times as long as that, or over 1 GB, or over twelve times as long as a tenth of them.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ledger import markdown

sys.path.append(str(Path(__file__).parents[1]))

SIZES = 100_000, 1_000_000
FORMS = {
    "ISO dates": None,
    "day-first dates": "%d/%m/%Y %H:%M:%S",
    "a zone": "%Y-%m-%dT%H:%M:%S.%f+01:00",
}
WRITE = """
import sys, qnet
from event_logs import dated, random_system, simulated_log
from fit_speed import FORMS, SIZES, file_of
system = random_system(7, lambda system: qnet.check(system).load)
log = dated(simulated_log(system, max(SIZES)))
for form in FORMS:
    for size in SIZES:
        file = file_of(sys.argv[1], form, size)
        log.head(size).to_csv(file, index=False, date_format=FORMS[form])
"""
READ = """
import sys, pandas
times = ["arrival", "start", "end"]
pandas.read_csv(sys.argv[1], parse_dates=times, dayfirst="day-first" in sys.argv[1])
"""


def file_of(folder, form, size):
    return Path(folder) / f"{form} {size}.csv"


def measured(*words):
    """Seconds on the clock and of the processor, and peak megabytes."""
    started, paths = time.monotonic(), os.pathsep.join(sys.path)
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": paths},
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    return time.monotonic() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main():
    rows, failed = [], False
    with tempfile.TemporaryDirectory() as folder:
        measured("-c", WRITE, folder)  # not here: a child's peak memory starts from its parent's
        options = "--out", Path(folder) / "spec.yaml", "--overwrite", "--no-check"
        for form in FORMS:
            small, large = (
                measured("-m", "qnet", "fit", file_of(folder, form, size), *options)
                for size in SIZES
            )
            peer = measured("-c", READ, file_of(folder, form, SIZES[-1]))
            failed |= large[0] > 3 * peer[0] or large[2] > 1000 or large[0] > 12 * small[0]
            rows.append([form, f"{large[0]:.1f}", f"{large[0] / peer[0]:.1f}", f"{large[2]:.0f}"])
            rows[-1] += [f"{large[2] / peer[2]:.1f}", f"{large[0] / small[0]:.1f}"]
    headings = ["a million rows with", "seconds", "over pandas'", "peak MB", "over pandas'"]
    print(markdown([*headings, "time over a tenth's"], rows))
    return failed


if __name__ == "__main__":
    sys.exit(int(main()))
