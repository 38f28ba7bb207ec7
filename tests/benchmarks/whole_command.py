"""`qnet train` as a user runs it: a process of its own, timed from start to end."""

import json
import subprocess
import sys
import time
from contextlib import suppress

import psutil

import qnet


def resident_bytes(process):
    """Shared libraries count in each process."""
    with suppress(psutil.Error):
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    return 0


def timed_training(system, run, *options):
    file = run.with_suffix(".yaml")
    file.write_text(qnet.load(system).text, encoding="utf-8")
    words = [sys.executable, "-m", "qnet", "train", file, "--name", run, "--json", *options]
    began, most, output = time.monotonic(), 0, None
    process = psutil.Popen(list(map(str, words)), stdout=subprocess.PIPE)
    while output is None:
        try:
            output = json.loads(process.communicate(timeout=2)[0])
        except subprocess.TimeoutExpired:
            most = max(most, resident_bytes(process))
    if "error" in output:
        return {"failure": output["error"]["kind"], "message": output["error"]["message"]}
    return {
        "cost": output["average_cost"],
        "half_width": output["half_width"],
        "seconds": time.monotonic() - began,
        "bytes": most,
        **{key: output[key] for key in ("iterations", "best_rule", "best_rule_cost", "warnings")},
    }
