"""The numbers of animals in a joint model: those of each part that estimates any, in one table.

A maximum-likelihood fit may have further values, for the animals that a part never caught. They
follow the design's values, part by part.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayescr._typing import Array, Labelled, Positions
from bayescr.data.base import Data, row_names
from bayescr.data.several.sets import DataSets
from bayescr.design.values import Values, as_given
from bayescr.errors import ModelError
from bayescr.likelihoods.joint.piece import ModelPiece
from bayescr.protocol.abundance import POPULATION_SIZE, AbundanceProfile, AnimalsAlive, Objective
from bayescr.protocol.parameters import Parameters
from bayescr.protocol.quantities import Quantities


@dataclass(frozen=True)
class _Reader:
    """A piece, and the places of its values followed by those of its further ones."""

    piece: ModelPiece
    with_extras: Array

    def place(self, values: Array) -> Array:
        """Return the places that it reads in joint values, which may lack the further ones."""
        return self.with_extras if values.shape[-1] > self.piece.design.size else self.piece.place

    def __call__(self, objective: Objective, values: Array) -> tuple[float, Array]:
        """Evaluate a function of the part's own values, with its gradient among the joint ones."""
        place = self.place(values)
        value, own_gradient = objective(values[place])
        gradient = np.zeros(len(values))
        gradient[place] = own_gradient
        return value, gradient


def _total(terms: Sequence[tuple[_Reader, Objective]], values: Array) -> tuple[float, Array]:
    logs, gradients = zip(*(reader(objective, values) for reader, objective in terms), strict=True)
    return float(sum(logs)), np.sum(gradients, axis=0)


class _Stack:
    """Several parts' tables of numbers as one, in which each quantity's rows lie together.

    Attributes
    ----------
    frame : pandas.DataFrame
        The rows. With several parts, each one's name is in its ``group``.
    order : numpy.ndarray
        Each row's position among the parts' own rows, end to end.
    part, row : numpy.ndarray
        Each row's part, and its position there.
    """

    def __init__(self, readers: Sequence[_Reader], tables: Sequence[Quantities]) -> None:
        self._readers = readers
        self._tables = tables
        frames = [table.frame for table in tables]
        if len(frames) > 1:
            frames = [_in_part(x, r.piece.name) for x, r in zip(frames, readers, strict=True)]
        frame = pd.concat(frames, ignore_index=True)
        if "state" in frame:
            frame["state"] = frame["state"].fillna("total")
        self.order = np.argsort(frame["quantity"].factorize()[0], kind="stable")
        self.frame = frame.iloc[self.order].reset_index(drop=True)
        self.part = self.joined([np.full(len(x), k) for k, x in enumerate(frames)])
        self.row = self.joined([np.arange(len(x)) for x in frames])

    def joined(self, by_part: Sequence[Array]) -> Array:
        """Put the parts' numbers, whose last axis runs over their rows, in the joint order."""
        return np.concatenate(by_part, axis=-1)[..., self.order]

    @property
    def quantities(self) -> Quantities:
        """The numbers, as functions of the joint values."""
        tables = self._tables
        caught = [table.caught for table in tables if table.caught is not None]
        return replace(
            tables[0],
            frame=self.frame,
            linked=self._linked,
            inverse=self._inverse,
            fixed=self.joined([table.fixed for table in tables]),
            scatter=self._scatter if any(table.scatter for table in tables) else None,
            caught=self.joined(caught) if caught else None,
            basis=list(dict.fromkeys(text for table in tables for text in table.basis)),
        )

    def _linked(self, values: Array, at: Positions) -> Array:
        pairs = zip(self._tables, self._readers, strict=True)
        by_part = [x.linked(values[:, reader.place(values)], slice(None)) for x, reader in pairs]
        return self.joined(by_part)[:, at]

    def _inverse(self, linked: Array, at: Positions) -> Array:
        numbers = np.empty(linked.shape)
        for k, table in enumerate(self._tables):
            is_own = self.part[at] == k
            numbers[..., is_own] = table.inverse(linked[..., is_own], self.row[at][is_own])
        return numbers

    def _scatter(self, values: Array) -> Array:
        by_part = [
            table.scatter(values[reader.place(values)])
            if table.scatter
            else np.zeros(len(table.frame))
            for table, reader in zip(self._tables, self._readers, strict=True)
        ]
        return self.joined(by_part)


def _in_part(frame: pd.DataFrame, part: str) -> pd.DataFrame:
    """Name a part in the groups of its rows. Its total is the part itself."""
    return frame.assign(group=[part if x == "total" else f"{part}: {x}" for x in frame["group"]])


class JointAbundance:
    """The protocol's `Abundance`, for parts of which at least one has it."""

    def __init__(self, pieces: Sequence[ModelPiece], parameters: Parameters) -> None:
        self._parameters = parameters
        self._size = pieces[0].design.size
        self._readers = []
        self.labels: list[str] = []
        self.titles: dict[str, str] = {}
        for piece in pieces:
            own = piece.problem.abundance
            labels = own.labels if own else []
            extras = self._size + len(self.labels) + np.arange(len(labels))
            self._readers.append(_Reader(piece, np.append(piece.place, extras)))
            self.labels += map(piece.member.prefixed, labels)
            self.titles |= own.titles if own else {}
        self._counting = [reader for reader in self._readers if reader.piece.problem.abundance]
        self._own = [reader.piece.problem.required_abundance() for reader in self._counting]

    def _stack(self, at_maximum: bool) -> _Stack:
        return _Stack(self._counting, [own.numbers(at_maximum) for own in self._own])

    @cached_property
    def _rows(self) -> _Stack:
        return self._stack(at_maximum=False)

    @cached_property
    def profile(self) -> AbundanceProfile | None:
        """The parts' profiles, if their intervals are made that way."""
        pairs = zip(self._counting, self._own, strict=True)
        profiles = {reader.piece.name: own.profile for reader, own in pairs if own.profile}
        return _JointProfile(self._readers, profiles, self._rows) if profiles else None

    @property
    def alive(self) -> AnimalsAlive | None:
        """The numbers with the animals that are away, in the parts that have any."""
        readers = [x for x in self._counting if x.piece.problem.likelihood.numbers_alive]
        return _JointAlive(readers) if readers else None

    def with_extras(self, coef: Array) -> Array:
        """Append each part's further values."""
        places = [reader.piece.place for reader in self._counting]
        pairs = zip(self._own, places, strict=True)
        return np.concatenate([coef, *(own.with_extras(coef[at])[len(at) :] for own, at in pairs)])

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        """Add the full likelihoods of all the parts."""
        return _total([(x, x.piece.problem.full_likelihood) for x in self._readers], values)

    def _by_part(
        self,
        given: Values,
        rng: np.random.Generator | None,
        further: Callable[[_Reader], list[str]],
    ) -> list[tuple[ModelPiece, Values]]:
        """Give each part its values by its own labels, with any of its `further` ones."""
        own_further = [
            {reader.piece.member.prefixed(label): label for label in further(reader)}
            for reader in self._readers
        ]
        taken = {label for labels in own_further for label in labels}
        rest = {label: x for label, x in dict(given).items() if label not in taken}
        values = self._parameters.values_from(rest, rng)
        found: list[tuple[ModelPiece, Values]] = []
        for reader, labels in zip(self._readers, own_further, strict=True):
            piece = reader.piece
            own = as_given(piece.problem.design, values[piece.place])
            found.append((piece, own | {labels[x]: given[x] for x in labels if x in given}))
        return found

    def log_likelihood(self, given: Values) -> float:
        """Add the parts' log-likelihoods at a user's values."""

        def further(reader: _Reader) -> list[str]:
            return reader.piece.problem.labels[len(reader.piece.place) :]

        by_part = self._by_part(given, None, further)
        return sum(piece.problem.log_likelihood(own) for piece, own in by_part)

    def simulate(self, given: Values, rng: np.random.Generator) -> Data:
        """Simulate every part. A part's size is given as in ``"north.N"``."""

        def further(reader: _Reader) -> list[str]:
            return [POPULATION_SIZE] if reader.piece.problem.abundance else []

        sets = {}
        for piece, own in self._by_part(given, rng, further):
            problem = piece.problem
            try:
                if problem.abundance:
                    sets[piece.name] = problem.abundance.simulate(own, rng)
                else:
                    values = problem.values_from(own, rng)
                    sets[piece.name] = problem.likelihood.simulate(values, rng)
            except ModelError as error:
                raise error.placed_in(piece.name) from None
        return DataSets(sets)

    def numbers(self, at_maximum: bool) -> Quantities:
        """Describe the expected numbers of all the parts."""
        return self._stack(at_maximum).quantities

    def draw(self, values: Array, rng: np.random.Generator) -> Labelled:
        """Draw each part's realised numbers, and join those of each quantity."""
        pairs = zip(self._own, self._counting, strict=True)
        by_part = [own.draw(values[:, reader.piece.place], rng) for own, reader in pairs]
        if len(by_part) == 1:
            return by_part[0]
        drawn = {}
        for name, rows in self._rows.frame.groupby("quantity", sort=False):
            arrays = [x[name][0].reshape(len(values), -1) for x in by_part if name in x]
            labels = row_names(rows.drop(columns="quantity").dropna(axis=1))
            drawn[str(name)] = np.hstack(arrays), {f"{name}_row": labels}
        return drawn

    def expected(self, values: Array, drawn: Mapping[str, Array]) -> Array:
        """Return the rows of `numbers`, given the draws of `draw`."""
        rows = self._rows
        by_part = []
        for k, (own, reader) in enumerate(zip(self._own, self._counting, strict=True)):
            own_drawn = {
                name: drawn[name][:, rows.part[rows.frame["quantity"] == name] == k]
                for name in reader.piece.problem.counted_names
            }
            by_part.append(own.expected(values[:, reader.piece.place], own_drawn))
        return rows.joined(by_part)


class _JointProfile:
    """The protocol's `AbundanceProfile`, where every part that counts has one of the same form."""

    def __init__(
        self, readers: Sequence[_Reader], profiles: Mapping[str, AbundanceProfile], rows: _Stack
    ) -> None:
        self._readers = readers
        self._profiles = profiles
        self._rows = rows
        self._counting = [(x, profiles[x.piece.name]) for x in readers if x.piece.name in profiles]
        reader, first = self._counting[0]
        self.full = first.full
        self.capture_parameter = reader.piece.member.name(first.capture_parameter)
        self.caught = rows.joined([own.caught for own in profiles.values()])
        self.has_trap_response = any(own.has_trap_response for own in profiles.values())
        self.has_unseen_heterogeneity = any(x.has_unseen_heterogeneity for x in profiles.values())

    def conditional(self) -> AbundanceProfile:
        profiles = {name: own.conditional() for name, own in self._profiles.items()}
        return _JointProfile(self._readers, profiles, self._rows)

    def full_likelihood(self, values: Array) -> tuple[float, Array]:
        terms: list[tuple[_Reader, Objective]] = []
        for reader in self._readers:
            problem = reader.piece.problem
            own = self._profiles.get(reader.piece.name)
            objective = problem.with_further_likelihoods(own.full_likelihood) if own else None
            terms.append((reader, objective or problem.likelihood))
        return _total(terms, values)

    def profiled_quantity(self, best: Array, row: int) -> Objective:
        reader, own = self._counting[self._rows.part[row]]
        return partial(reader, own.profiled_quantity(best[reader.place(best)], self._rows.row[row]))

    def effective(self, values: Array) -> Array:
        by_part = [own.effective(values[reader.place(values)]) for reader, own in self._counting]
        return self._rows.joined(by_part)


class _JointAlive:
    """The protocol's `AnimalsAlive`, for the parts that have it."""

    def __init__(self, readers: Sequence[_Reader]) -> None:
        self._readers = readers
        self._own = [reader.piece.problem.required_numbers_alive() for reader in readers]

    @cached_property
    def _rows(self) -> _Stack:
        return _Stack(self._readers, [own.numbers() for own in self._own])

    def numbers(self) -> Quantities:
        return self._rows.quantities

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        pairs = zip(self._own, self._readers, strict=True)
        return self._rows.joined([own.draw(values[:, x.piece.place], rng) for own, x in pairs])
