"""The base of the two kinds of fit: a posterior, and a maximum of the likelihood.

A subclass says how to estimate any `Quantities`. This class makes tables from those estimates, and
gathers all that there is to say about the fit into one list of findings.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr._typing import Array, Positions
from bayescr.batches import batches
from bayescr.data.findings import doubts_among
from bayescr.design.parameter import NewData
from bayescr.errors import ModelError, warn_of
from bayescr.findings.record import Finding, open_warnings, placed_in, settled
from bayescr.inference.maximum_likelihood.agreement import Disagreement, disagreement
from bayescr.inference.maximum_likelihood.identifiability import (
    Confounding,
    find_confounding,
    find_weakly_identified,
)
from bayescr.inference.parallel.chains import in_threads_shown
from bayescr.problem import Problem
from bayescr.protocol.abundance import POPULATION_SIZE
from bayescr.protocol.quantities import Quantities
from bayescr.results.estimates import doubts, tables
from bayescr.results.estimates.flatness import Flatness
from bayescr.results.estimates.identifiability import Identifiability
from bayescr.results.estimates.summaries import (
    Columns,
    at_level,
    check_prob,
    checked_columns,
    with_only,
)

# The most rows of `Core.plausible_values`.
PLAUSIBLE_DRAWS = 1000
# The cached properties that are costly to make again, and are plain enough to leave a worker.
_PICKLED = {"_fit_doubts", "_model_doubts", "confounding", "idata"}


class Core(ABC):
    """A fitted problem, behind the public `Fit` and `MLEFit`.

    Attributes
    ----------
    problem : Problem
        What was fitted.
    versions : dict
        The versions of the libraries that did it.
    heading : str
        One line on the fitting, for a printed result.
    convergence : list of Finding
        Why the sampler or the optimiser did not converge. It is empty if it did, and accepting a
        finding does not remove it from here.
    centre : numpy.ndarray
        One vector of typical values: the posterior mean, or the maximum.
    n_points : int
        The number of vectors of values at which an estimate evaluates a quantity.
    seed : int or None
        The seed of forecasts, which only a posterior makes.
    uses_priors : bool
        Whether the priors play a part in the estimates.
    c_hat : float or None
        Any overdispersion by which variances are multiplied.
    columns : tuple of str
        The columns of numbers that a table of estimates can have.
    outdated : str
        For a fit that follows an earlier release's rules: what today's would change.
    """

    problem: Problem
    versions: Mapping[str, str]
    heading: str
    convergence: list[Finding]
    centre: Array
    n_points: int
    seed: int | None = None
    uses_priors = True
    c_hat: float | None = None
    columns: tuple[str, ...]
    outdated = ""

    def __getstate__(self) -> dict[str, object]:
        # What is cached may hold closures, which cannot leave a worker.
        state = {}
        for name, value in vars(self).items():
            is_cached = isinstance(getattr(type(self), name, None), cached_property)
            if not is_cached or name in _PICKLED:
                state[name] = value
        return state

    # What each kind of fit provides.

    @property
    @abstractmethod
    def coefficients(self) -> Quantities:
        """What a summary reports."""

    @property
    @abstractmethod
    def flatness(self) -> Flatness:
        """The maximum of this sample's likelihood, with the directions in which it is flat."""

    @abstractmethod
    def estimate(
        self, quantities: Quantities, at: Array, prob: float, columns: Columns
    ) -> pd.DataFrame:
        """Estimate the rows `at` of some quantities. A column ``note`` has their `sample_notes`."""

    def numbers_alive(self) -> Quantities:
        """Describe the numbers of animals with those that are away."""
        return self.problem.required_numbers_alive().numbers()

    @abstractmethod
    def abundance(self, prob: float, columns: Columns = None) -> pd.DataFrame:
        """Return the table of the numbers of animals."""

    @abstractmethod
    def numbers(self) -> Quantities:
        """Describe the numbers of animals."""

    @abstractmethod
    def drawn(self, quantities: Quantities) -> Array:
        """Return draws of some quantities, by chain, draw and row."""

    @abstractmethod
    def method_doubts(self) -> list[Finding]:
        """Return the warnings, other than `convergence`, that only this kind of fit can give."""

    def method_cautions(self) -> list[Finding]:
        """Return the cautions that only this kind of fit can give, and that are quick to find."""
        return []

    def costly_cautions(self) -> list[Finding]:
        """Return the cautions that take long to find, and so are left out of `findings`."""
        return []

    def typical_values(self, most: int) -> Array:
        """Return up to `most` rows of values over which to average."""
        return self.centre[None]

    def plausible_values(self) -> Array:
        """Return rows of values that are spread as the estimates are uncertain."""
        return self.typical_values(PLAUSIBLE_DRAWS)

    def as_values(self, coefs: Array) -> Array:
        """Turn coefficients (points by size) into the values that this kind of fit has."""
        return coefs

    def sample_notes(self, quantities: Quantities, at: Positions) -> Array:
        """Mark the quantities that this sample puts on a boundary, or leaves undetermined."""
        return self.flatness.notes(quantities, at)

    # Tables.

    def quantities(self, name: str, newdata: NewData = None) -> Quantities:
        """Describe a parameter's real values, one kind of number of animals, or a coefficient."""
        problem = self.problem
        if name in problem.counted_names:
            numbers = self.numbers()
            return numbers.take(np.flatnonzero(numbers.frame["quantity"] == name))
        if name in problem.titles:
            return problem.reals(name, newdata, self.seed)
        labels = self.coefficients.frame.index
        if name in labels:
            return self.coefficients.take(np.flatnonzero(labels == name))
        extension = problem.design.extension
        elements = extension.labels_of(name) if extension else []
        if elements:  # A vector of the user's own PyMC model.
            vector = self.coefficients.take(labels.get_indexer(pd.Index(elements)))
            return replace(vector, frame=pd.DataFrame({"label": elements}))
        # The name is unknown, and each of these calls refuses it with its own advice.
        if name == POPULATION_SIZE:
            problem.required_abundance()
        return problem.reals(name, newdata, self.seed)

    def table(self, quantities: Quantities, prob: float, columns: Columns = None) -> pd.DataFrame:
        """Summarise quantities, with a note for each that needs one."""
        check_prob(prob)
        if not len(quantities.frame):
            raise ModelError(
                "There are no rows to estimate. Give newdata at least one row.", code="bad-newdata"
            )

        def summarise(at: Array) -> pd.DataFrame:
            part = self.estimate(quantities, at, prob, columns)
            from_sample = part.pop("note") if "note" in part else self.sample_notes(quantities, at)
            if quantities.basis:
                part["basis"] = "; ".join(quantities.basis)
            notes = self.identifiability.completed_notes(quantities, at, np.asarray(from_sample))
            return part.assign(note=notes)

        parts = batches(np.arange(len(quantities.frame)), 3 * self.n_points)
        estimates = pd.concat(in_threads_shown(summarise, parts, "Summarising", " rows"))
        table = at_level(tables.with_variables(estimates, quantities.frame, self.columns), prob)
        if "estimate" in table and not quantities.linear:
            tables.mark_ties(table, lambda: self.equal_by_construction(quantities)[0])
        return table

    def profiled(
        self, quantities: Quantities, prob: float, columns: Columns = None
    ) -> pd.DataFrame:
        """Return `table`, with intervals for any estimates that lack one."""
        return self.table(quantities, prob, columns)

    def table_with_only(
        self, quantities: Quantities, prob: float, columns: str | Sequence[str] | None
    ) -> pd.DataFrame:
        """Return `profiled` with only the columns of numbers that a user asks for."""
        choices = list(self.columns)
        if quantities.chance:
            choices.append(quantities.chance[0])
        names = checked_columns(columns, choices)
        table = self.profiled(quantities, prob, names)
        return with_only(table, len(quantities.frame.columns), names)

    def summary(self, prob: float, columns: Columns = None) -> pd.DataFrame:
        """Summarise the coefficients, and explain any that stand for numbers never caught."""
        table = self.table(self.coefficients, prob, columns)
        abundance = self.problem.abundance
        is_number_missed = table.index.isin(abundance.labels if abundance else [])
        if is_number_missed.any():
            meaning = "log of the number never caught; abundance() gives N"
            before_note = len(table.columns.drop("note", errors="ignore"))
            table.insert(before_note, "basis", np.where(is_number_missed, meaning, ""))
        return table

    def labelled(self, labels: Sequence[str], prob: float, columns: Columns) -> pd.DataFrame:
        """Summarise only the coefficients with these labels."""
        every = self.coefficients
        some = every.take(every.frame.index.get_indexer(pd.Index(labels)))
        return self.table(replace(some, frame=every.frame.loc[labels], linear=True), prob, columns)

    # What can be estimated.

    @cached_property
    def confounding(self) -> Confounding:
        """The directions in which the likelihood is flat by design."""
        return find_confounding(self.problem)

    @cached_property
    def _weakly_identified(self) -> Confounding:
        return find_weakly_identified(self.problem, self.confounding)

    @property
    def identifiability(self) -> Identifiability:
        """What the design and the sample can and cannot estimate."""
        # It is not kept, because a circle of references would delay freeing a fit's draws.
        return Identifiability(
            self.problem,
            self.confounding,
            weakly_identified=lambda: self._weakly_identified,
            as_values=self.as_values,
            sample_notes=self.sample_notes,
        )

    def notes(self, quantities: Quantities) -> Array:
        """Return the note that each row would have in a table, or an empty one."""
        return self.identifiability.notes(quantities)

    def equal_by_construction(self, quantities: Quantities) -> tuple[Array, Array]:
        """Class the rows that are equal at any values. Return the classes, and their first rows."""
        return tables.equal_by_construction(self.identifiability, quantities)

    def confounded_labels(self) -> list[str]:
        """Return the labels of the coefficients that the data cannot separate."""
        coefficients = self.coefficients
        return list(coefficients.frame.index[self.identifiability.confounded(coefficients)])

    def inestimable(self) -> list[str]:
        """Name the real values and numbers of animals that are confounded."""
        return self.identifiability.confounded_names()

    # Findings.

    @cached_property
    def disagreement(self) -> Disagreement | None:
        """The test of whether the parts of a joint model agree, if there is one."""
        return disagreement(self.problem, self.centre, self.c_hat or 1)

    @cached_property
    def _fit_doubts(self) -> list[Finding]:
        """The reasons to doubt the fitting, or what it found."""
        problem = self.problem
        found = [*self.convergence, *self.method_doubts()]
        found += doubts.inexact_own_effects(problem, self.typical_values(100))
        found += doubts.inexact_missing_values(problem, self.typical_values(20))
        found += doubts.disagreeing_parts(problem, self.disagreement)
        from_likelihood = problem.likelihood.doubts(self.typical_values)
        found += from_likelihood
        if problem.likelihood.space:
            found += problem.space.judged(self.plausible_values()).doubts
        # If no animal was met again, that already explains why values are undetermined.
        if not any(doubt.code == "no-returns" for doubt in from_likelihood):
            found += doubts.undetermined_values(
                self.identifiability, self.flatness, self.uses_priors
            )
        return found + doubts.confounded_values(self.identifiability, self.confounded_labels())

    @cached_property
    def _model_doubts(self) -> list[Finding]:
        """The reasons to doubt the model, however well it was fitted."""
        found = list(self.problem.findings)
        for name in self.problem.design.parameters:
            found += doubts.long_unit_of_time(self.problem, name, self.centre, self.uses_priors)
        return found + doubts.earlier_rules(self.problem, self.outdated)

    @cached_property
    def _cautions(self) -> list[Finding]:
        """The lesser doubts. No warning needs them, so they are found only on request."""
        return doubts.values_resting_on_hierarchy(self.identifiability) + self.method_cautions()

    def settled(self, findings: Iterable[Finding]) -> list[Finding]:
        """Return findings with those marked that the model's ``accept`` names."""
        return settled(findings, self.problem.accept)

    @property
    def data_findings(self) -> list[Finding]:
        """The doubts about the data, which either the reader or the model may have accepted."""
        return self.settled(doubts_among(self.problem.data.findings))

    def _doubts(self, about_data: bool) -> list[Finding]:
        of_data = self.data_findings if about_data else []
        return self.settled([*self._fit_doubts, *of_data, *self._model_doubts])

    def findings(self, about_data: bool = True) -> list[Finding]:
        """Return the doubts about the fit, the data and the model, and then the quick cautions."""
        return self._doubts(about_data) + self.settled(self._cautions)

    def warnings(self, about_data: bool = True) -> list[Finding]:
        """Return the warnings among the `findings` that the user has not accepted."""
        return open_warnings(self._doubts(about_data))

    def has_doubt(self, codes: Iterable[str]) -> bool:
        """Say whether the fit has a warning with one of these codes, accepted or not."""
        return not {doubt.code for doubt in self._fit_doubts}.isdisjoint(codes)

    def warn(self, place: str = "", about_data: bool = True) -> None:
        """Give the `warnings` as Python's, led by any `place`, such as the fit's name."""
        for doubt in self.warnings(about_data):
            warn_of(placed_in(doubt, place) if place else doubt)
