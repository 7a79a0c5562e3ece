"""The likelihood of productivity, with the fecundity f of each row.

young ~ Poisson(broods * f),
    or for an age ratio, young ~ Binomial(young + adults, f / (1 + f)).
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayescr._display import blocks_of
from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.data.pooling import distinct
from bayescr.data.several.surveys import BROODS, TIME, YOUNG, Productivity
from bayescr.errors import ModelError
from bayescr.likelihoods.integrated.on_tape import Replicated, TapeLikelihood
from bayescr.likelihoods.integrated.rates import RealValues
from bayescr.likelihoods.integrated.tape import Number, Program, log
from bayescr.protocol.checks import Outcomes, Table
from bayescr.protocol.likelihood import Description, Sample

FECUNDITY, PRODUCTIVITY = "fecundity", "productivity"


class ProductivityLikelihood(TapeLikelihood):
    """Each row of the table is an observation. `rows` has their variables."""

    def __init__(
        self, data: Productivity, rows: pd.DataFrame, reals: RealValues, size: int
    ) -> None:
        self._data = data
        self._young = data.frame[YOUNG].to_numpy()
        self._parents = data.frame[data.parents].to_numpy()
        self._has_broods = data.parents == BROODS
        fecundity = reals(FECUNDITY, rows)
        self._fecundity = Program(reals.tape, list(fecundity), size)
        places = np.array([reals.tape.index(number) for number in fecundity])
        unit, first = distinct([places, self._young, self._parents], len(rows))
        terms = [self._term(fecundity[row], row) for row in first]
        super().__init__(Program(reals.tape, terms, size), np.bincount(unit), unit, reals.used)

    def _term(self, fecundity: Number, row: int) -> Number:
        young, parents = float(self._young[row]), float(self._parents[row])
        if young and fecundity == 0:
            raise ModelError(
                "there are young, but fecundity is fixed at 0. Change fixed.",
                code="impossible-history",
                place=f"{PRODUCTIVITY} row {row + 1}",
            )
        of_young = (young * log(fecundity) if young else 0.0) - special.gammaln(young + 1)
        if self._has_broods:
            return of_young - parents * fecundity + special.xlogy(young, parents)
        ways = special.gammaln(young + parents + 1) - special.gammaln(parents + 1)
        return of_young - (young + parents) * log(1 + fecundity) + ways

    def _terms(self, values: Array) -> Array:
        return self._program.outputs(values)

    @property
    def cost(self) -> int:
        """The length of the tape."""
        return self._program.cost

    def _replicated(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        fecundity = np.minimum(self._fecundity.outputs(values), 1e9)
        if self._has_broods:
            return fecundity * self._parents, rng.poisson(fecundity * self._parents)
        sampled = self._young + self._parents
        share = fecundity / (1 + fecundity)
        return sampled * share, rng.binomial(sampled, share)

    @cached_property
    def checks(self) -> Mapping[str, Table]:
        """The young of each row."""
        cells = self._data.frame[[TIME]]
        if cells.duplicated().any():
            cells = cells.assign(row=cells.index + 1)
        return {PRODUCTIVITY: Replicated(cells.assign(observed=self._young), self._replicated)}

    def outcomes(self) -> list[Outcomes]:
        """Return the young of each row."""

        def replicate(values: Array, rng: np.random.Generator) -> Array:
            return self._replicated(values, rng)[1]

        return [
            Outcomes(YOUNG, f"{PRODUCTIVITY}_row", self._young, replicate, 4 * len(self._young))
        ]

    def simulate(self, values: Array, rng: np.random.Generator) -> Data:
        """Simulate the young of the same broods, or of samples of the same sizes."""
        frame = self._data.frame
        frame[YOUNG] = self._replicated(values[None], rng)[1][0]
        if not self._has_broods:
            frame[self._data.parents] += self._young - frame[YOUNG]
        return Productivity(frame)

    def samples(self) -> list[Sample]:
        """Describe the rows."""
        frame = self._data.frame
        outcomes = frame[[TIME, YOUNG, self._data.parents]]
        counts = np.ones(len(frame), int)
        return [Sample(PRODUCTIVITY, "rows", outcomes, self._data.covariates, counts, (frame,))]

    def descriptions(self) -> list[Description]:
        """Describe the data and their distribution."""
        sentence = "The young in a sample were binomial, with fecundity as their odds."
        if self._has_broods:
            sentence = "The young were Poisson, with fecundity as their mean for each brood."
        heading = str(blocks_of(self._data)[0])
        return [Description(heading, self._data.in_words, lambda cite: [sentence])]
