"""A spatial model in the form in which its answers use it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from bayescr._typing import Array
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.inference.parallel.chains import in_threads
from bayescr.likelihoods.spatial.computing.evaluator import EXACT, Evaluator
from bayescr.likelihoods.spatial.computing.histories import Histories
from bayescr.likelihoods.spatial.computing.masks import Masks
from bayescr.likelihoods.spatial.computing.predictors import ValueLayout
from bayescr.likelihoods.spatial.design import SpatialDesign
from bayescr.likelihoods.spatial.settings import DENSITY, Settings
from bayescr.protocol.space import Resolution

# From so many rows of values on, they are taken for a posterior's draws.
_MANY_DRAWS = 200
# The density of the conditional form has noise of its own, which is the same for the same draws.
_NOISE_SEED = 20_080_601


@dataclass(frozen=True, eq=False)
class SpatialModel:
    """A design with its data's histories. `resolution` is what was chosen of its masks."""

    design: SpatialDesign
    resolution: Resolution
    _last_detected: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def data(self) -> SpatialCaptures:
        """The data."""
        return self.design.data

    @property
    def settings(self) -> Settings:
        """What the user said."""
        return self.design.settings

    @cached_property
    def layout(self) -> ValueLayout:
        """Where the values are."""
        return ValueLayout(self.design.design)

    @cached_property
    def histories(self) -> Histories:
        """The data as the kernel's tables."""
        return Histories(self.design, self.data.surveys, self.data.animals)

    @cached_property
    def masks(self) -> Masks:
        """The fitted masks."""
        return Masks.fitted(self.design, self.layout)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The likelihood on those."""
        return self.evaluator_on(self.masks)

    def evaluator_on(self, masks: Masks) -> Evaluator:
        """Return the likelihood on other masks."""
        return Evaluator(self.design, self.histories, masks)

    def detected(self, values: Array) -> Array:
        """Return the expected number detected, by draw, block and stratum.

        In the conditional form, that is at a density of 1: the effective area. Several answers need
        it at all of a posterior's draws, so the last such result is kept.
        """
        if len(values) < _MANY_DRAWS:
            return self.evaluator.detected(values, EXACT)
        for known, found in self._last_detected:
            if np.array_equal(known, values):
                return found
        found = np.concatenate(in_threads(self.evaluator.detected, np.array_split(values, 2)))
        self._last_detected[:] = [(values.copy(), found)]
        return found

    def block_densities(self, values: Array, drawn: bool) -> Array:
        """Return the density of each block in the conditional form, by draw.

        It is n / a, for n animals and the effective area a (Horvitz and Thompson). If `drawn`,
        a Gamma(n) variate takes the place of n, which is the posterior under the prior 1 / D.
        """
        counts = self.histories.block_counts
        if drawn:
            rng = np.random.default_rng(_NOISE_SEED)
            counts = rng.standard_gamma(counts, (len(values), len(counts)))
        return counts / self.detected(values).sum(axis=2)

    def densities(self, masks: Masks, values: Array) -> Array:
        """Return the rows of D of some masks, by draw."""
        if self.settings.is_conditional:
            return np.ones((len(values), 1))
        # Beyond the fitted cells, a density without a log link could fall below 0.
        return np.maximum(self.design.roles[DENSITY].link.inverse(masks.predictors(values)), 0)

    def stratum_shares(self, values: Array) -> Array:
        """Return the share of each stratum, by draw and session."""
        design = self.design
        population = design.population
        logs = np.zeros((len(values), len(self.data.sessions), len(population.strata)))
        logs += population.log_weights[population.strata["node"]]
        for name, variable in design.shares.items():
            # The reference has the row -1, and a log weight of 0.
            eta = np.pad(self.layout.own(name)(values), ((0, 0), (0, 1)))
            by_level = special.log_softmax(eta[:, design.share_rows(name)], axis=2)
            logs += by_level[:, :, population.level_by_stratum(variable)]
        return np.exp(logs)

    def by_class(self, by_stratum: Array) -> Array:
        """Add up the strata of each class, along the last axis."""
        n_classes = len(self.design.population.classes)
        return by_stratum.reshape(*by_stratum.shape[:-1], n_classes, -1).sum(axis=-1)

    def by_session(self, by_block: Array) -> Array:
        """Add up the blocks of each session, along the second axis."""
        first = np.searchsorted(self.histories.session, np.arange(len(self.data.sessions)))
        return np.add.reduceat(by_block, first, axis=1)

    def strata_of_units(self, copy_shares: Array) -> Array:
        """Spread the kernel's shares of the copies, by unit and stratum."""
        histories = self.histories
        n_strata = len(self.design.population.strata)
        lengths = histories.units["copies_stop"] - histories.units["copies_start"]
        shares = np.zeros((len(lengths), n_strata))
        shares[np.arange(len(lengths)).repeat(lengths), histories.copies["stratum"] % n_strata] = (
            copy_shares
        )
        return shares
