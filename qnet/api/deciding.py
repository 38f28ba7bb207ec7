"""Load a saved policy and ask it what to do."""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qnet.api.saved import open_saved
from qnet.api.situation import ByStation, Counts, Situation, Time
from qnet.api.specs import SpecLike
from qnet.arrays import Floats
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.spec.reader import Spec
from qnet.warning import CodedWarning, Warned, Warnings

Allocation = dict[str, dict[str, int]]


class SavedPolicy(Warned):
    """Made by `load_policy`. Use one from one thread at a time."""

    def __init__(self, run: str, spec: Spec, oracle: Oracle, warnings: Warnings) -> None:
        self.run, self.spec, self.warnings, self._oracle = run, spec, warnings, oracle
        self._usual, self.interrupts = oracle.guesses, oracle.interrupts
        self._situation = partial(Situation, interrupts=self.interrupts)

    def decide(
        self,
        state: Counts,
        busy: ByStation | None = None,
        *,
        time: Time | None = None,
        set_up: ByStation | None = None,
        down: Counts | None = None,
        in_service: Counts | None = None,
        arriving: str | None = None,
        waited: Mapping[str, Time] | None = None,
        slack: Mapping[str, Time] | None = None,
        blocked: Counts | None = None,
        delayed: Counts | None = None,
        with_unit: Counts | None = None,
    ) -> Allocation:
        """The servers that each station should have on each class, those already busy included.

        `state` gives the jobs of each class, waiting or in service; a class left out has none.
        Unless the policy `interrupts`, `busy` gives what the servers are doing, as an answer would.
        A spec with a period needs the `time` in it: a number, "90 min", or "09:30" on the clock.
        `set_up` gives each station's servers with no job by family, and `down` those under repair.
        `in_service` gives the jobs in a class's batches, if they are not as full as they can be.
        `arriving` is a class or junction to which a job has just come, and that `state` leaves out.
        `waited` and `slack` give the time that a class's first job has waited, and has until due.
        `blocked` gives each class's busy servers whose job is finished, `delayed` its jobs on their
        way, and `with_unit` its waiting jobs that have their units, where only some do.
        A randomised policy gives its most likely choice.
        """
        asked = self._situation(
            state,
            busy,
            time,
            set_up,
            down,
            in_service,
            arriving,
            waited,
            slack,
            blocked,
            delayed,
            with_unit,
        )
        return self._allocation(self._after(asked))

    def _allocation(self, after: Floats) -> Allocation:
        network = self._oracle.network
        allocation = table_of(network).servers_on(after)[0]
        answer: Allocation = {name: {} for name in network.station_names}
        for s, j, servers in zip(
            network.activity_station, network.activity_class, allocation, strict=True
        ):
            answer[network.station_names[s]][network.class_names[j]] = int(servers)
        return answer

    def send_to(
        self, arriving: str, state: Counts, busy: ByStation | None = None, **more: Any
    ) -> str | None:
        """The class that an arriving job should join. None: it is refused, or finds no room.

        The other arguments are those of `decide`.
        """
        asked = self._situation(state, busy, arriving=arriving, **more)
        return self._destination(asked, self._after(asked))

    def _destination(self, asked: Situation, after: Floats) -> str | None:
        network, jobs = self._oracle.network, table_of(self._oracle.network).jobs
        before = replace(asked, arriving=None).slots(network)
        joined = np.flatnonzero(after[0, jobs] > before[0, jobs])
        return network.class_names[joined[0]] if len(joined) else None

    def answer(self, state: Counts, busy: ByStation | None = None, **more: Any) -> dict[str, Any]:
        """The `allocation`, `fallback` and any `send_to`, from one decision."""
        asked = self._situation(state, busy, **more)
        after = self._after(asked)
        parts = {
            "allocation": self._allocation(after),
            "fallback": self.falls_back(state, busy, **more),
        }
        return parts | (
            {} if asked.arriving is None else {"send_to": self._destination(asked, after)}
        )

    def falls_back(self, state: Counts, busy: ByStation | None = None, **more: Any) -> bool:
        """Whether the answer of `decide` to these arguments comes from the fallback rule."""
        network = self._oracle.network
        asked = self._situation(state, busy, **more)
        if self._oracle.hands_over(asked.slots(network))[0]:
            return True
        # Here a decision is made in turns, and the later turns may be the fallback's.
        in_turns = (network.idling and not self.interrupts) or network.machine_keys
        return bool(in_turns and self._oracle.hands_over(self._after(asked))[0])

    def _after(self, asked: Situation) -> Floats:
        network = self._oracle.network
        before = asked.slots(network)
        if self._usual:
            waiting = before[0, table_of(network).waiting]
            self._oracle.guesses = asked.guesses(network, self._usual, waiting)
        return self._oracle.decide(before).slots


def load_policy(run: str | Path, spec: SpecLike | None = None) -> SavedPolicy:
    """The policy of a run, for its own spec or another of the same shape; or that of a rule file,
    for this spec. Needs no TensorFlow.
    """
    saved = open_saved(run, spec)
    policy, network = saved.policy, saved.spec.network
    oracle = Oracle(network, policy, seed=secrets.randbits(62))  # each process must draw anew
    warnings = (*policy.warnings, *doubts_about_answers(network, policy))
    return SavedPolicy(policy.name, saved.spec, oracle, warnings)


def doubts_about_answers(network: Network, policy: Policy) -> Iterator[CodedWarning]:
    if policy.by_age and np.bincount(network.activity_station).max() > 1:
        yield CodedWarning(
            "ages_unknown",
            f"{policy.name} goes by the times of the first jobs, which counts do not show, so any "
            "that are left out are guessed from the queues",
            "give --waited, and with due dates --slack",
        )
    if policy.dispatching.route == "planned":
        cause = f"{policy.name} sends jobs on at random, so the answers to one question differ"
        yield CodedWarning("random_route", cause, "ask once for each job")
