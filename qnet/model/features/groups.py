"""An arrival brings several jobs. An immediate transition passes them on singly, so each meets its
class's capacity, or is sent on or refused, for itself.
"""

from qnet.model.network import Network
from qnet.model.rows import Outcome
from qnet.model.table import ONE, Table


def groups(table: Table, network: Network) -> None:
    for n, stream in enumerate(table.transitions):
        first = stream.outcomes[0][1]
        place = first.joins if stream.driver == ONE and isinstance(first, Outcome) else None
        if place is not None and (sizes := network.group_sizes.get(place)):
            door = table.add_immediate(f"group for {network.place_names[place]}", place)
            outcomes = tuple((chance, Outcome({door: size})) for size, chance in sizes)
            table.transitions[n] = stream._replace(outcomes=outcomes)
