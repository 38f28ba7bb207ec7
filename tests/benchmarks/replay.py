"""A week's roster against the calls that really came, in a simulator of this file's own.

    qnet fit LOG --target-wait 20s --out calls.yaml
    qnet staff calls.yaml --service-level 80% --shifts 8h,5h --out roster.yaml
    python tests/benchmarks/replay.py LOG roster.yaml

The log has the columns arrived, call type, answered and left. A call keeps its own length. One
that hung up takes that of a served call of its type. Patience is exponential, with each type's
total wait over its callers lost. An agent who goes off shift finishes the call in hand.
"""

import heapq
import sys
from collections import deque

import numpy as np
import polars as pl

import qnet

TARGET, WEEK, REPLAYS = 20, 7 * 86_400, 10


def calls_of(path, rng):
    """Seconds since a Monday, the length and the patience of each, in order."""
    log = pl.read_csv(path, try_parse_dates=True).sort("arrived")
    came, answered, left = (
        log[key].dt.epoch("s").cast(float).to_numpy() for key in ("arrived", "answered", "left")
    )
    lengths, patience, lost = left - answered, np.zeros(len(log)), np.isnan(answered)
    waits = (np.where(lost, left, answered) - came).clip(0)
    for kind in log["call type"].unique().sort():
        own = (log["call type"] == kind).to_numpy()
        lengths[own & lost] = rng.choice(lengths[own & ~lost], np.sum(own & lost))
        patience[own] = rng.exponential(waits[own].sum() / max(np.sum(own & lost), 1), own.sum())
    return came - 4 * 86_400, lengths, patience  # 1970 began on a Thursday


def in_time(came, lengths, patience, servers):
    """Whether each call is answered within the target, first come first served."""
    block, met = WEEK / len(servers), np.zeros(len(came), bool)
    shifts = np.arange(came[0] // block, came[-1] // block + 2) * block
    events = [(time, 2, n) for n, time in enumerate(came)] + [(time, 0, 0) for time in shifts]
    heapq.heapify(events)
    queue, busy = deque(), 0
    while events:
        now, kind, n = heapq.heappop(events)
        busy -= kind == 1
        queue.extend([n] * (kind == 2))
        while queue and busy < servers[int(now % WEEK // block)]:
            if now - came[n := queue.popleft()] <= patience[n]:
                busy, met[n] = busy + 1, now - came[n] <= TARGET
                heapq.heappush(events, (now + lengths[n], 1, n))
    return met


def replayed(path, servers):
    runs = (calls_of(path, np.random.default_rng(seed)) for seed in range(REPLAYS))
    return np.mean([in_time(*calls, servers).mean() for calls in runs])


if __name__ == "__main__":
    (servers,) = qnet.load(sys.argv[2]).network.period.servers
    print(f"{replayed(sys.argv[1], servers):.1%} of the calls are answered in {TARGET} s")
