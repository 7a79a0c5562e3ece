"""The number of animals alive in each session, whether inside the study area or away.

If a share a of the living animals is where it can be caught, and such an animal is caught with the
chance p*, the Horvitz-Thompson estimate is

    N_alive = sum over the animals caught of 1 / (a * p*)        (Kendall et al. 1997).

The shares v of the states follow the fitted transitions T between sessions, v_t+1 = v_t T_t, scaled
to sum to 1. The data cannot say where the animals were before the study, so v_1 is the balance that
the first gap's moves would reach. Under random emigration, a is 1 - gamma.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from bayescr._typing import Array, Positions
from bayescr.batches import batches
from bayescr.data.pooling import distinct, distinct_rows
from bayescr.design.covariates.variables import SINCE_MARKING
from bayescr.design.links import LOG
from bayescr.errors import ModelError
from bayescr.likelihoods.derived.reals import reals
from bayescr.likelihoods.entry.groups import group_names, numbers_frame, with_total
from bayescr.likelihoods.entry.strata import Strata
from bayescr.protocol.cells import Row, Slot
from bayescr.protocol.quantities import Quantities

# A balance is found by squaring the transitions so often, which follows 2^30 gaps.
_SQUARINGS = 30
_LEAST_SHARE = 1e-9
_BASIS = (
    "if unmarked animals come and go as marked ones do, and were in balance at the first session"
)


class NumbersAlive:
    """The protocol's `AnimalsAlive`, by group and session."""

    def __init__(self, strata: Strata) -> None:
        self._strata = strata
        self._pooled = strata.markov.pooled
        self._living = self._pooled.process.living

    def numbers(self) -> Quantities:
        """Describe the expected numbers, whose intervals are made on the log of those missed."""
        self._check_model()
        strata = self._strata
        caught = strata.totals[:, -1].ravel()

        def log_missed(values: Array, at: Positions) -> Array:
            parts = batches(values, self._cost)
            alive = [self._by_row(strata.caught(part) * (1 + self._odds(part))) for part in parts]
            return np.log(np.maximum(np.concatenate(alive) - caught, _LEAST_SHARE))[:, at]

        def variance_at_known_values(values: Array) -> Array:
            animals, odds = strata.caught(values[None]), self._odds(values[None])
            missed = np.maximum(self._by_row(animals * odds)[0], _LEAST_SHARE)
            return self._by_row(animals * odds * (1 + odds))[0] / missed**2

        frame = numbers_frame({"N_alive": strata.times}, group_names(strata.groups), [])
        return Quantities(
            frame=frame,
            linked=log_missed,
            inverse=lambda logs, at: caught[at] + np.exp(logs),
            fixed=np.full(len(frame), np.nan),
            scatter=variance_at_known_values,
            basis=[_BASIS],
        )

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw the numbers: those caught, and a negative binomial number missed in each stratum."""
        parts = []
        for batch in batches(values, self._cost):
            caught = self._strata.caught(batch, rng)
            missed = rng.poisson(np.minimum(rng.gamma(caught) * self._odds(batch), 1e15))
            parts.append(self._by_row(caught + missed))
        return np.concatenate(parts)

    def _check_model(self) -> None:
        """Refuse a model in which no animal is away, or nothing is known of the unmarked ones."""
        process = self._pooled.process
        if self._strata.times is None or set(process.alive) <= set(process.observable):
            raise ModelError(
                "In this model no living animal is away, so N counts them all. Leave out away.",
                code="not-offered",
            )
        rows = [row for matrix in process.transition for row in matrix.values()]
        if process.continuous or any(row.functions for row in rows):
            raise ModelError(
                "The animals that are away can be counted only if every cell of the transition is "
                "a probability. Leave out away.",
                code="not-offered",
            )
        for name in process.acting("interval"):
            formula = self._pooled.design.parameters[name].spec.formula
            lacking = [x for x in formula.variables if x in (*SINCE_MARKING, "id")]
            if lacking:
                raise ModelError(
                    f"{name} depends on {lacking[0]}, which is unknown for the unmarked animals, "
                    "so those that are away cannot be counted. Leave it out of the formula.",
                    code="unknown-for-never-caught",
                )

    @property
    def _cost(self) -> int:
        _, example = self._kinds
        matrices = len(example) * len(self._strata.openings) * len(self._living) ** 2
        return max(self._strata.cost * len(self._living), 4 * matrices)

    def _by_row(self, by_stratum: Array) -> Array:
        return with_total(self._strata.summed(by_stratum).sum(axis=2)).reshape(len(by_stratum), -1)

    @cached_property
    def _kinds(self) -> tuple[Array, Array]:
        """Each profile's kind, within which all transitions agree, and one record of each kind."""
        pooled = self._pooled
        keys = []
        for name in pooled.process.acting("interval"):
            parameter = pooled.design.parameters[name]
            for variable in parameter.spec.names:
                keys += [key[pooled.profile_record] for key in parameter.variables.keys(variable)]
        kind, example = distinct(keys, len(pooled.profile_record))
        return kind, pooled.profile_record[example]

    def _odds(self, values: Array) -> Array:
        """Return the odds that a living animal is away or missed, by draw and stratum."""
        strata, states = self._strata, self._pooled.process.states
        profile = np.tile(strata.where[0], strata.classes)
        session = np.tile(strata.session, strata.classes)
        # An animal's class never changes, so its shares follow from any state that it is caught in.
        start = np.array([self._living.index(states[i]) for i in strata.hidden_state()])
        shares = self._shares(values)[:, self._kinds[0][profile], session, start]
        living = [states.index(state) for state in self._living]
        catchable = strata.catchable[living][:, profile, session].T
        inside = np.maximum((shares * catchable).sum(axis=2), _LEAST_SHARE)
        return (1 + strata.odds(values)) / inside - 1

    def _shares(self, values: Array) -> Array:
        """Return shares by draw, kind, session, a state that tells the class, and state."""
        transitions = self._transitions(values)
        first = transitions[:, :, 0]
        moves = first / np.maximum(first.sum(axis=-1, keepdims=True), 1e-300)
        # Staying half of the time keeps the balance, and rules out a cycle that never settles.
        balance = (moves + np.eye(len(self._living))) / 2
        for _ in range(_SQUARINGS):
            balance = balance @ balance
        shares = [balance]
        for gap in range(transitions.shape[2]):
            shares.append(shares[-1] @ transitions[:, :, gap])
        stacked = np.stack(shares, axis=2)
        return stacked / np.maximum(stacked.sum(axis=-1, keepdims=True), 1e-300)

    def _transitions(self, values: Array) -> Array:
        """Return the living part of the transition, by draw, kind, gap, row and column."""
        cells = {slot: self._cell(slot, values) for slot in self._inputs}
        shape = len(values), len(self._kinds[1]), len(self._strata.openings) - 1
        matrix = np.zeros((*shape, len(self._living), len(self._living)))
        for i, origin in enumerate(self._living):
            vector = {origin: np.ones(1)}
            for step in self._pooled.process.transition:
                following: dict[str, Array] = {}
                for state, chance in vector.items():
                    row = self._row(step[state], cells) if state in step else {state: np.ones(1)}
                    for to, cell in row.items():
                        following[to] = following.get(to, 0) + chance * cell
                vector = following
            for state in self._pooled.process.alive:
                matrix[..., i, self._living.index(state)] = vector.get(state, 0)
        return matrix

    def _row(self, row: Row, cells: dict[Slot, Array]) -> dict[str, Array]:
        chances = {to: np.full(1, number) for to, number in row.numbers.items()}
        left_by_numbers = 1 - sum(row.numbers.values())
        for to, slot in row.parameters.items():
            is_share_of_row = self._pooled.design.parameters[slot[0]].link is LOG
            chances[to] = cells[slot] * (1 if is_share_of_row else left_by_numbers)
        if row.rest is not None:
            chances[row.rest] = np.maximum(1 - sum(chances.values(), np.zeros(1)), 0)
        return chances

    @cached_property
    def _inputs(self) -> dict[Slot, tuple[Quantities, Array]]:
        """For each cell of the transition: real values, and the row of each kind and step."""
        pooled = self._pooled
        records = self._kinds[1]
        inputs = {}
        for name in pooled.process.acting("interval"):
            parameter = pooled.design.parameters[name]
            n_steps = len(parameter.variables.occasions)
            record = records.repeat(n_steps)
            step = np.tile(np.arange(n_steps), len(records))
            for slot in range(len(pooled.process.roles[name].slots)):
                frame: pd.DataFrame = parameter.variables.frame(
                    parameter.spec.names, record, step, np.zeros_like(step), slot
                )
                row, first = distinct_rows(frame)
                described = reals(pooled, name, frame.iloc[first].reset_index(drop=True))
                inputs[name, slot] = described, row.reshape(len(records), n_steps)
        return inputs

    def _cell(self, slot: Slot, values: Array) -> Array:
        """Return a cell over whole gaps, by draw, kind and gap."""
        described, rows = self._inputs[slot]
        chances = described(values)[:, rows]
        parameter = self._pooled.design.parameters[slot[0]]
        if not self._pooled.process.roles[slot[0]].timed:
            return chances
        lengths = self._pooled.durations(slot[0], np.zeros(1, int))
        gaps = np.unique(parameter.variables.occasions, return_index=True)[1]
        if parameter.link.complement:
            return 1 - np.multiply.reduceat((1 - chances) ** lengths, gaps, axis=2)
        return np.multiply.reduceat(chances**lengths, gaps, axis=2)
