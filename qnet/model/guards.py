"""A choice among many outcomes, as a tree of guards."""

from collections.abc import Sequence

from qnet.model.rows import Guard, Outcome


def by_count(slot: int, rows: Sequence[Outcome | Guard], first: int = 0) -> Outcome | Guard:
    """rows[i] where the slot holds first + i. It takes a logarithm of steps to find."""
    if all(row == rows[0] for row in rows[1:]):
        return rows[0]
    half = len(rows) // 2
    below, rest = by_count(slot, rows[:half], first), by_count(slot, rows[half:], first + half)
    return Guard(slot, first + half, below, rest)


def first_of(rows: Sequence[tuple[int, Outcome]]) -> Outcome | Guard:
    """The outcome of the first of these slots that is above 0, or else of the last."""
    chosen: Outcome | Guard = rows[-1][1]
    for slot, outcome in reversed(rows[:-1]):
        chosen = Guard(slot, 1, chosen, outcome)
    return chosen
