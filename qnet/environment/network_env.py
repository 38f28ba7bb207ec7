"""A step is one event of the simulator, under fixed scores that the agent's action sets.

Each station names the class that it puts first, or rests where idling is allowed. The allocator
does the rest, so every action is feasible, and the masks only spare the agent pointless ones. Each
junction names a destination, or refuses, for any job that the observation shows to be there.

A spec with shapes or a period runs in the clock simulator, where a change of stage is a step too.
"""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from qnet.analysis.timescale import event_rate, relaxation_events
from qnet.arrays import Bools, Floats, Ints, Singles
from qnet.compiled.random import Purpose, stream
from qnet.environment.registration import ID
from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.policies.policy import Policy
from qnet.policies.rules import Threshold
from qnet.simulate.markov import StoppingRule
from qnet.simulate.simulation import Chain, Simulation, new_chain
from qnet.simulate.totals import EVENTS, STEPS, no_totals
from qnet.spec.reader import Spec
from qnet.spec.units import parse_time

_FIRST, _LATER, _NEVER = 1.0, 0.0, -1.0  # scores
_MOST_JOBS = 2**24  # that a float32 can count
_LEAST_EVENTS, _RELAXATIONS = 2000, 3  # in an episode, by default
_ONE_EVENT, _ONE_STEP = StoppingRule(EVENTS, 1.0), StoppingRule(STEPS, math.inf, 1.0)
_ROUNDING = 1e-9  # of the duration, which a sum of steps may just miss at the end of a period


class NetworkEnv(gymnasium.Env[Singles, Ints]):
    """`choices[s][k]` is the class that action k means at station s, or None to rest.

    The junctions follow the stations. There it is the destination, or None to refuse.
    """

    def __init__(self, system: Spec, duration: float | str | None = None) -> None:
        if system.network.targets.tardiness_costs.any():
            raise InputError(
                'the environment shows only counts of jobs, so it cannot take "tardiness_cost"; '
                "remove the key"
            )
        self.network, self._simulated = system.network, (network := system.network.for_costs)
        self.duration = _duration(system, duration)
        self._arguments = {"text": system.text, "duration": duration and self.duration}
        self._spec: EnvSpec | None = None
        table = table_of(network)
        rooms = {slot for own in table.rooms.values() for slot in own}  # which can fall below 0
        added = [slot for slot in table.added if table.slots[slot].visible and slot not in rooms]
        shifts = np.array(table.servers)[~network.unlimited].tolist() if table.schedule else []
        self._observed = [*table.jobs, *(() if table.preemptive else table.busy), *added, *shifts]
        options = [self._options(s) for s in range(network.n_stations)]
        names = [*(network.class_names[j] for j in network.activity_class), None]
        self.choices = tuple(tuple(names[a] for a in own) for own in options)
        places: dict[int | None, str | None] = dict(enumerate(network.place_names))
        places[None] = None
        sizes = np.array([len(junction.options) for junction in table.junctions], np.int64)
        self._first_options = (sizes.cumsum() - sizes)[sizes > 1]
        deciding = [junction for junction in table.junctions if len(junction.options) > 1]
        self.junctions = tuple(places[junction.place] for junction in deciding)
        self.choices += tuple(tuple(places[o.place] for o in each.options) for each in deciding)
        self._sizes = np.array([len(own) for own in self.choices])
        self._starts, self._activities = self._sizes.cumsum() - self._sizes, np.concatenate(options)
        self.action_space = spaces.MultiDiscrete(self._sizes)
        high = np.array([table.slots[slot].most for slot in self._observed], np.float32)
        self.observation_space = spaces.Box(0, high.clip(1, _MOST_JOBS), dtype=np.float32)
        scores = np.zeros(network.n_activities)
        self._policy = Policy("agent", Threshold(0, math.inf, scores, scores), unrestrained=True)
        self._stop = _ONE_STEP if table.clocked else _ONE_EVENT
        self._slack = _ROUNDING * bool(table.schedule)
        self._totals = no_totals(network)
        self._tallies = self._totals.tallies
        self._simulation: Simulation | None = None
        self._time = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """A copy's views would no longer share their memory, so they are made again."""
        return vars(self) | {"_simulation": self._simulation and self._simulation.chain}

    def __setstate__(self, copied: dict[str, Any]) -> None:
        vars(self).update(copied)
        self._tallies = self._totals.tallies
        if chain := copied["_simulation"]:
            self._begin(chain)

    def _begin(self, chain: Chain) -> None:
        self._simulation = Simulation(self._simulated, self._policy, chain)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, given: EnvSpec | None) -> None:
        """Gymnasium records the arguments as they came, but JSON takes no path and no Spec."""
        if given and given.id == ID:
            given = replace(given, kwargs=dict(self._arguments))
        self._spec = given

    def _options(self, station: int) -> list[int]:
        """Its activities. Resting is numbered as one more activity, after all the real ones."""
        own = np.flatnonzero(self.network.activity_station == station).tolist()
        return own + [self.network.n_activities] * (self.network.idling or not own)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        rng = stream(int(self.np_random.integers(2**63)), Purpose.TRAINING)
        self._begin(new_chain(self._simulated, self._policy, rng, episode=True))
        self._time = 0.0
        return self._observation(), self._info(0.0)

    def step(self, action: Ints) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """The reward is minus the cost until the next event, and that of the event itself.

        Only a deadlock terminates an episode.
        """
        simulation, totals = self._running(), self._totals
        at_stations, at_junctions = np.split(self._checked(action), [self.network.n_stations])
        self._set_scores(simulation.control.scorer.below, at_stations)
        if self.junctions:
            dispatcher = simulation.control.allocator.dispatcher
            dispatcher.weights[:], dispatcher.biases[:], dispatcher.admit[:] = 0.0, _LATER, math.inf
            chosen = self._first_options + at_junctions
            dispatcher.biases[chosen], dispatcher.admit[chosen] = _FIRST, 0.0
        totals.rows.fill(0.0)
        simulation.run(self._tallies, self._stop)
        elapsed, cost = float(totals.time), totals.cost
        self._time += elapsed
        truncated = self._time >= self.duration * (1 - self._slack)
        return (
            self._observation(),
            -float(cost),
            bool(simulation.chain.deadlock),
            truncated,
            self._info(elapsed),
        )

    def action_masks(self) -> Bools:
        """The stations' masks end to end, as MaskablePPO takes them. Each allows something."""
        network, state = self.network, self._running().state
        coming = np.zeros(network.n_classes, np.bool_)
        for slot, _, options in table_of(network).junctions:
            coming[[j for option in options for j in option.classes if state.slots[slot]]] = True
        table, slots = table_of(self._simulated), state.slots
        if network.preemptive:
            useful = (coming | (state.jobs > 0))[network.activity_class] & (state.servers > 0)[
                network.activity_station
            ]
        else:
            can = [table.can_take(slots[None], j)[0] for j in range(network.n_classes)]
            useful = (coming | can)[network.activity_class] & (state.free > 0)[
                network.activity_station
            ]
        if any(slots[each.slot] >= each.least and slots[each.also] > 0 for each in table.triggers):
            coming[:] = useful[:] = True  # what it brings is not yet known
        mask = np.full(self._sizes.sum(), coming.any())
        mask[: len(self._activities)] = np.append(useful, True)[self._activities]
        mask[self._starts] |= ~np.logical_or.reduceat(mask, self._starts)
        return mask

    def _set_scores(self, scores: Floats, action: Ints) -> None:
        network, chosen = self.network, self._activities[self._starts[: len(action)] + action]
        rests = chosen == network.n_activities
        # A start that cannot be undone is never made for an agent that could have declined it.
        scores[:] = _NEVER if network.idling and not network.preemptive else _LATER
        scores[rests[network.activity_station]] = _NEVER
        scores[chosen[~rests]] = _FIRST

    def _checked(self, action: Ints) -> Ints:
        given = np.asarray(action)
        fits = given.shape == self._sizes.shape and given.dtype.kind in "iu"
        if not fits or ((given < 0) | (given >= self._sizes)).any():
            raise InputError(
                f"the action is {action!r}; give a whole number from 0 for each station and "
                f"junction, below {self._sizes.tolist()}"
            )
        return given.astype(np.int64)

    def _running(self) -> Simulation:
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("no episode has begun; call reset() first")
        return self._simulation

    def _observation(self) -> Singles:
        return self._running().state.slots[self._observed].astype(np.float32)

    def _info(self, elapsed: float) -> dict[str, Any]:
        return {"elapsed": elapsed, "time": self._time}


def _duration(system: Spec, given: float | str | None) -> float:
    network = system.network
    if given is None:
        events = max(_LEAST_EVENTS, _RELAXATIONS * relaxation_events(network, system.plan))
        time, period = events / event_rate(network), network.period
        return period.length * math.ceil(time / period.length) if period else time
    if isinstance(given, str):
        given = parse_time(given, "duration", network.time_unit)
    if isinstance(given, bool) or not isinstance(given, Real) or not given > 0:
        raise InputError(f"duration is {given!r}; give a time above 0, in the spec's unit")
    return float(given)
