"""Moves are not taken back, so what each server is doing becomes part of the state."""

from qnet.model.network import Network
from qnet.model.table import Table


def no_preemption(table: Table, network: Network) -> None:
    if not network.preemptive:
        table.preemptive = False
        table.inputs += [
            {} if unlimited else {free: 1}
            for free, unlimited in zip(table.free, network.unlimited, strict=True)
        ]
