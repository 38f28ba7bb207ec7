"""Junctions, where a policy sends each job on at once.

A *place* is a class or a junction: the J classes, and then the G junctions, each before those that
it sends to. A network with junctions has its classes alone in its own arrays, where `arrival_rates`
and `routing` are what the junctions bring if they split their jobs as the load plan does.
"""

from dataclasses import dataclass

from qnet.model.shapes import Shape


@dataclass(frozen=True)
class Junction:
    name: str
    destinations: tuple[int, ...]  # places
    may_reject: bool = False
    rejection_cost: float = 0.0
    shares: tuple[float, ...] = ()  # of the destinations, in the load plan


@dataclass(frozen=True)
class Inflows:
    """How jobs come to each place, as the spec has it."""

    rates: tuple[float, ...]  # [places], from outside
    shapes: tuple[Shape, ...]
    routing: tuple[tuple[float, ...], ...]  # [J, places]
