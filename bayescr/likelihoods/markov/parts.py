"""What each kind of part of a model is asked, in the order in which a model is built.

An `Unknown` widens the process. An `Observation` turns the data into records. An `Entry` says how
the animals came into the data. Each then says what it adds to the built model. The defaults are
those of the Cormack-Jolly-Seber model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayescr._typing import Array
from bayescr.data.base import Data
from bayescr.design.rules import BuildOptions
from bayescr.findings.record import Finding
from bayescr.likelihoods.circuit import Circuit
from bayescr.likelihoods.markov.matrices import Matrices
from bayescr.likelihoods.markov.model import MarkovModel
from bayescr.likelihoods.markov.pooling import PooledStudy
from bayescr.likelihoods.markov.unmarked import UnmarkedAnimals
from bayescr.likelihoods.process.checked import CheckedProcess
from bayescr.likelihoods.process.specification import Process
from bayescr.likelihoods.records.missing_covariates import completed
from bayescr.likelihoods.records.study import Study
from bayescr.protocol.abundance import Abundance, AnimalsAlive
from bayescr.protocol.checks import Outcomes, Table
from bayescr.protocol.likelihood import DataTests
from bayescr.protocol.parameters import Derived

type Simulator = Callable[[Array, np.random.Generator], Data]


@dataclass(frozen=True)
class Context:
    """What a part may need to know of the rest of its model.

    Attributes
    ----------
    formulas : dict
        The formula of each parameter that has one.
    time_covariates : collection of str
        The names of the covariates that all animals share.
    missing_traits : sequence of str
        The columns that may be missing, beside those that a formula writes in ``mi()``.
    options : BuildOptions
        How the model is being built.
    """

    formulas: Mapping[str, str]
    time_covariates: Collection[str]
    missing_traits: Sequence[str]
    options: BuildOptions

    def completed(
        self,
        study: Study,
        process: CheckedProcess,
        by: Sequence[str] = (),
        lacking: Sequence[str] = (),
    ) -> Study:
        """Copy each record that lacks a covariate, once for every value that it may have."""
        return completed(
            study,
            self.formulas,
            self.options,
            by,
            lacking=[*lacking, *self.missing_traits],
            given_first_event=process.initial is None,
        )


@dataclass(frozen=True)
class Additions:
    """What the entry and the observation add to a built model.

    Attributes
    ----------
    events : str
        What the likelihood gives the chance of. Only models that agree in it can be compared.
    checks : dict
        The tables that can be replicated, by name, with the usual one first.
    outcomes : callable
        Gives one number for each animal, with the means to replicate it.
    simulate : callable
        Makes new data from a vector of values.
    tests : DataTests or None
        The classical tests that suit the data.
    abundance : Abundance or None
        The numbers of animals.
    numbers_alive : AnimalsAlive or None
        The same with the animals that are away.
    derived : dict
        The real parameters that follow from those with formulas.
    doubts : sequence of Finding
        What is doubtful in the model.
    fitted_doubts : callable or None
        Gives the doubts that rows of fitted values raise.
    purpose : str or None
        What the model is for, if not survival. Its report leads with that.
    """

    events: str
    checks: Mapping[str, Table]
    outcomes: Callable[[], Outcomes]
    simulate: Simulator
    tests: DataTests | None = None
    abundance: Abundance | None = None
    numbers_alive: AnimalsAlive | None = None
    derived: Mapping[str, Derived] = field(default_factory=dict)
    doubts: Sequence[Finding] = ()
    fitted_doubts: Callable[[Array], list[Finding]] | None = None
    purpose: str | None = None


class Unknown:
    """Something that is unknown about each animal, and over which its likelihood is summed."""

    @property
    def missing_traits(self) -> Sequence[str]:
        """The columns of the data that it allows to be missing."""
        return ()

    @property
    def integrated_parameters(self) -> Sequence[str]:
        """The parameters in whose formulas it integrates out an animal's own effect."""
        return ()

    def widened(
        self, process: Process, formulas: Mapping[str, str]
    ) -> tuple[Process, Mapping[str, str]]:
        """Return the process and the formulas with any states and parameters that it needs."""
        return process, formulas


class Observation(ABC):
    """What is seen of an animal on an occasion, and so which kind of data a model takes."""

    @abstractmethod
    def data_from(self, data: object, model: str) -> Data:
        """Return the data object that a user gave, or make one of a data frame.

        Any other kind of data is refused, in the name of the `model`.
        """

    @abstractmethod
    def study(self, data: Data, by_animal: bool) -> Study:
        """Turn the data into records: pooled, or `by_animal` one for each animal."""

    def adapted(self, process: CheckedProcess, study: Study) -> CheckedProcess:
        """Return the process with what these data imply for the roles of its parameters."""
        return process

    @abstractmethod
    def additions(self, markov: MarkovModel) -> Additions:
        """Return the checks and the simulator of the built model."""


class Entry(ABC):
    """How animals come into the data, and so what the likelihood is conditional on."""

    # Whether the likelihood also gives the chance of being caught for the first time.
    models_first_captures = True

    @abstractmethod
    def prepared(
        self, study: Study, process: CheckedProcess, context: Context
    ) -> tuple[Study, CheckedProcess]:
        """Return the `Context.completed` records, and the process with any parameters of entry."""

    @abstractmethod
    def unmarked(
        self, circuit: Circuit, pooled: PooledStudy, cells: Matrices
    ) -> UnmarkedAnimals | None:
        """Add to a circuit the animals that have not been caught yet."""

    def additions(self, markov: MarkovModel, observed: Additions) -> Additions:
        """Return the additions of the observation, with those of the entry."""
        return observed
