"""The parts of which a model is made. `bayescr.Model` puts them together.

- The process is a `Process`: what happens between occasions, and which event a state gives.
  `multistate_process` writes the usual one for observed states.
- ``entry`` is `FirstCapture`, `ClosedPopulation`, `SuperPopulation` or `PopulationGrowth`.
- ``observation`` is `Captures`, `Sessions`, `Removals`, `CapturesAndRecoveries`,
  `DeadRecoveries`, `KnownFates` or `NestVisits`.
- ``unknowns`` lists any of `Classes`, `IndividualEffects` and `MissingTraits`.
- `ActivityCentres`, with its `Mask`, stands for the process and all of those in a spatial model.
- ``further`` lists instances of your own subclasses of `FurtherData`.

What is promised of a part is its constructor, and of an observation its ``data_from``. Their other
methods are how bayescr builds a model, and may change.
"""

from bayescr.findings.record import Remedy
from bayescr.io.spatial.mask import Mask
from bayescr.likelihoods.entry.closed_population import ClosedPopulation
from bayescr.likelihoods.entry.first_capture import FirstCapture
from bayescr.likelihoods.entry.population_growth import PopulationGrowth
from bayescr.likelihoods.entry.super_population import SuperPopulation
from bayescr.likelihoods.further.data import FurtherData
from bayescr.likelihoods.observation.captures import Captures, CapturesAndRecoveries
from bayescr.likelihoods.observation.known_fates import KnownFates
from bayescr.likelihoods.observation.nests import NestVisits
from bayescr.likelihoods.observation.recoveries import DeadRecoveries
from bayescr.likelihoods.observation.removals import Removals
from bayescr.likelihoods.observation.sessions import Sessions
from bayescr.likelihoods.process.checking import parameter_effects
from bayescr.likelihoods.process.multistate import multistate_process
from bayescr.likelihoods.process.specification import Process
from bayescr.likelihoods.spatial.part import ActivityCentres
from bayescr.likelihoods.unknowns import Classes, IndividualEffects, MissingTraits

__all__ = [
    "ActivityCentres",
    "Captures",
    "CapturesAndRecoveries",
    "Classes",
    "ClosedPopulation",
    "DeadRecoveries",
    "FirstCapture",
    "FurtherData",
    "IndividualEffects",
    "KnownFates",
    "Mask",
    "MissingTraits",
    "NestVisits",
    "PopulationGrowth",
    "Process",
    "Remedy",
    "Removals",
    "Sessions",
    "SuperPopulation",
    "multistate_process",
    "parameter_effects",
]
