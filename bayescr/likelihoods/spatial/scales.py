"""The sizes that a study suggests for its parameters: for priors, starting values and a first mask.

The default priors use only the detectors and their effort, and never the captures. With s the
distance from a detector to its third nearest neighbour, and U a detector's total effort,

    log sigma ~ Normal(log s, 1.25),    log D ~ Normal(log(0.3 / s^2), 2),

and g0 is centred where an animal that lives at a detector has an even chance of being detected
there during a session, which is a hazard of log(2) / U. So no unit of distance or effort matters.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from bayescr._typing import Array
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.data.spatial.validity import METRES, neighbour_distance
from bayescr.design.links import LOGIT, POSITIVE, Link, SymbolicLink
from bayescr.errors import ModelError
from bayescr.likelihoods.spatial.settings import Curve, Settings
from bayescr.likelihoods.spatial.shapes_kernel import EXPONENTIAL, HALF_NORMAL, HAZARD_RATE

# By shape: sigma as a share of the scatter of an animal's detections, which a finite array makes
# too small; and the buffer of a first mask, in sigmas.
_SIGMA_PER_SCATTER = {HALF_NORMAL: 1.1, EXPONENTIAL: 0.65, HAZARD_RATE: 0.9}
_BUFFER_IN_SIGMAS = {HALF_NORMAL: 4.0, EXPONENTIAL: 9.0, HAZARD_RATE: 10.0}
USUAL_Z = 5.0
# The animals that a square of the side s is expected to hold.
_PER_SQUARE = 0.3


def rounded(length: float) -> float:
    """Round a length of a mask to two digits, which a paper can state."""
    return float(f"{length * (1 + 1e-9):.2g}")


def shape_of(curve: Curve, distance: Array, sigma: Array | float, z: Array | float) -> Array:
    """Return a curve at some distances, as a share of its value at 0."""
    scaled = distance / sigma
    if curve.shape == HALF_NORMAL:
        return np.exp(-(scaled**2) / 2)
    if curve.shape == EXPONENTIAL:
        return np.exp(-scaled)
    with np.errstate(divide="ignore", over="ignore"):
        return -np.expm1(-(scaled**-z))


def buffer_for(curve: Curve, sigma: float) -> float:
    """Return a buffer that is usually wide enough for some sigma."""
    return rounded(_BUFFER_IN_SIGMAS[curve.shape] * sigma)


@dataclass(frozen=True)
class Scales:
    """The sizes of a study.

    Attributes
    ----------
    step, effort : float
        The s and the U above.
    cell_area : float
        The square of the unit of distance, in the unit of area.
    sigma, hazard : float
        Rough estimates of sigma, and of the hazard at distance 0 for each unit of effort.
    most_detections : int
        Those of the animal that has the most.
    """

    step: float
    effort: float
    cell_area: float
    sigma: float
    hazard: float
    most_detections: int

    @classmethod
    def of(cls, data: SpatialCaptures, settings: Settings) -> Self:
        """Measure some data."""
        surveys = data.surveys
        step = neighbour_distance([survey.xy for survey in surveys], 3)
        if np.isnan(step):
            raise ModelError(
                "The detectors are all in one place, which says nothing of how far animals range. "
                "Check x and y, or use Closed.",
                code="one-detector",
            )
        totals = np.concatenate([survey.effort.sum(axis=1) for survey in surveys])
        effort = float(np.median(totals[totals > 0]))
        scatter = data.rpsv if data.n_animals else step
        # Animals that are never detected at two detectors range over less than the gap between.
        scatter = np.fmax(scatter, neighbour_distance([survey.xy for survey in surveys], 1) / 3)
        sigma = float(_SIGMA_PER_SCATTER[settings.curve.shape] * scatter)

        hazard = np.log(2) / effort
        counts = np.concatenate([survey.detections for survey in surveys])
        if len(counts):
            exposures = []
            for survey in surveys:
                some = survey.centroids[:: survey.n_animals // 200 + 1]
                shape = shape_of(settings.curve, cdist(some, survey.xy), sigma, USUAL_Z)
                exposures.append(shape @ survey.effort.sum(axis=1))
            # An animal's first detection says less of its rate than the later ones do.
            hazard = (counts.mean() - 0.7) / np.concatenate(exposures).mean()
        cell_area = METRES[data.unit] ** 2 / settings.per.square_metres
        return cls(step, effort, cell_area, sigma, float(hazard), int(counts.max(initial=1)))

    def spacing_for(self, sigma: float) -> float:
        """Return a spacing that resolves the centre of the animal with the most detections."""
        return sigma * min(0.8, 2 / np.sqrt(self.most_detections))

    @property
    def usual_density(self) -> float:
        """The centre of the default prior of density."""
        return _PER_SQUARE / (self.step**2 * self.cell_area)

    def density_link(self, is_linear: bool) -> Link:
        """Return the link of D, with its default prior."""
        if is_linear:
            return replace(_IDENTITY, sd=20 * self.usual_density)
        return replace(POSITIVE, mean=float(np.log(self.usual_density)), sd=2.0)

    def amplitude_link(self, curve: Curve) -> Link:
        """Return the link of g0, with its default prior."""
        hazard = np.log(2) / self.effort
        if curve.is_hazard:
            return replace(POSITIVE, mean=float(np.log(hazard)))
        return replace(LOGIT, mean=float(hazard + np.log(-np.expm1(-hazard))))

    def sigma_link(self) -> Link:
        """Return the link of sigma, with its default prior."""
        return replace(POSITIVE, mean=float(np.log(self.step)), sd=1.25)


Z_LINK = replace(POSITIVE, mean=float(np.log(USUAL_Z)), sd=0.5)


def _symbolic_identity() -> SymbolicLink:
    import pytensor.tensor as pt

    return SymbolicLink(forward=pt.as_tensor, inverse=pt.as_tensor, to_log=pt.log, from_log=pt.exp)


def _flat(eta: Any) -> Array:
    return np.zeros(np.shape(eta))


# The spatial kernel applies this link itself, so it has no branch in the kernel of links.
_IDENTITY = replace(
    POSITIVE,
    name="identity",
    forward=np.positive,
    inverse=np.positive,
    to_log=np.log,
    from_log=np.exp,
    log_slope=_flat,
    symbolic=_symbolic_identity,
)
