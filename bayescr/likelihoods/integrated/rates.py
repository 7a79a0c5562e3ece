"""Put a model's real values on a tape."""

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.design.design import Design, Rows
from bayescr.errors import ModelError
from bayescr.likelihoods.integrated.tape import Number, Tape, log
from bayescr.protocol.parameters import Parameters


class RealValues:
    """Records the real values of a design's parameters, and notes in `used` whose they are."""

    def __init__(self, design: Design, parameters: Parameters) -> None:
        self.tape = Tape()
        self.used: set[str] = set()
        self._design = design
        self._parameters = parameters

    def __call__(self, name: str, frame: pd.DataFrame) -> Array:
        """Return a parameter's real value at each row of some new data."""
        reals = self._parameters.reals(name, frame, None)
        shares = reals.shares
        if shares is None:
            numbers = self._leaves(name, self._design.rows(name, frame, None))
        else:
            weights = [x for source in shares.sources.items() for x in self._leaves(*source)]
            totals: list[Number] = [1.0] * len(shares.spare)
            for i in np.flatnonzero(np.isnan(shares.fixed)):
                totals[shares.group[i]] += weights[i]
            numbers = [
                (1.0 if own < 0 else weights[own]) * shares.spare[group] / totals[group]
                for own, group in zip(shares.own, shares.of, strict=True)
            ]
        return np.where(np.isnan(reals.fixed), np.array(numbers, object), reals.fixed)

    def _leaves(self, name: str, rows: Rows) -> list[Number]:
        """Return the inverse link of each row's linear predictor."""
        design = self._design
        parameter = design.parameters[name]
        if parameter.given:
            raise cannot_be_given(name)
        self.used.add(name)
        leaves = []
        for row in range(len(rows.frame)):
            columns = [np.r_[design.fixed[name]]]
            loadings = [rows.matrix[row]]
            for term, (index, weight) in rows.levels.items():
                effects = design.terms[term].effects
                if weight.ndim == 2:
                    columns.append(np.r_[effects])
                    loadings.append(weight[row])
                elif index[row] >= 0:
                    columns.append(effects.start + index[[row]])
                    loadings.append(weight[[row]])
            leaf = self.tape.leaf(parameter.link.code, np.hstack(columns), np.hstack(loadings))
            # The kernels hold the exponential of a value that may be negative.
            leaves.append(log(leaf) if parameter.link.signed else leaf)
        return leaves


def cannot_be_given(name: str) -> ModelError:
    """Word the refusal of a user's own tensor for a rate of an integrated model."""
    return ModelError(
        f"{name} also acts in the counts or the productivity, so it cannot be given. Add to the "
        "model of build(), or write those data into your PyMC model.",
        code="not-offered",
        place="observe",
    )
