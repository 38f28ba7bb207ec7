"""Many short units of work on a local Ray cluster, beside the local pool."""

import time

import numpy as np
from ledger import spec

import qnet
from qnet.compiled.random import Purpose, stream
from qnet.parallel.cluster import open_workers
from qnet.policies.rules import lbfs
from qnet.simulate.chain import advance, new_chain

CANDIDATES, EVENTS = 256, 2**16  # as in the first round of a race


def seconds(workers, units):
    began = time.perf_counter()
    workers.map(advance, units)
    return time.perf_counter() - began


if __name__ == "__main__":
    network = qnet.load(spec("six_class_L2")).network
    policy, least = lbfs(network), {}
    chains = (new_chain(network, policy, stream(0, Purpose.TUNING, c)) for c in range(CANDIDATES))
    units = [(network, policy, chain, np.array([EVENTS])) for chain in chains]
    for address in None, "local":
        with open_workers(None, address) as workers:
            least[address] = min(seconds(workers, units) for _ in range(6))
    print(
        f"Ray takes {least['local'] / least[None]:.2f} times the local pool's {least[None]:.2f} s"
    )
