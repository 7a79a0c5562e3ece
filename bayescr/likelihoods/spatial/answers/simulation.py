"""Simulate a spatial study: a whole population, or as many detected animals as the data have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayescr import limits
from bayescr._typing import Array
from bayescr.data.spatial.captures import SpatialCaptures, Survey
from bayescr.design.values import Values, numbers_for
from bayescr.errors import ModelError
from bayescr.likelihoods.spatial import resolution
from bayescr.likelihoods.spatial.computing import simulation_kernel as kernel
from bayescr.likelihoods.spatial.computing.histories import JUST_CAUGHT, MARKED
from bayescr.likelihoods.spatial.computing.masks import Masks
from bayescr.likelihoods.spatial.model import SpatialModel
from bayescr.likelihoods.spatial.scales import shape_of
from bayescr.likelihoods.spatial.settings import DENSITY
from bayescr.likelihoods.spatial.shapes_kernel import EXPONENTIAL, HALF_NORMAL

_KINDS = {"proximity": kernel.PRESENCE, "count": kernel.COUNT, "binomial": kernel.TRIALS}
# In sigmas: the distance beyond which no detector acts, and for the hazard-rate, whose tail has no
# end, that beyond which no animal is placed.
_REACH = {HALF_NORMAL: 6.5, EXPONENTIAL: 20.0}
_FARTHEST = 30.0


@dataclass(frozen=True)
class Detected:
    """Some simulated animals of one block: their strata, and their detections in order."""

    block: int
    strata: Array
    animal: Array
    occasion: Array
    detector: Array
    count: Array

    @classmethod
    def of(cls, block: int, strata: Array, rows: Sequence[Sequence[int]] | Array) -> "Detected":
        """Gather rows of an animal, an occasion, a detector and a count."""
        return cls(block, strata, *np.array(rows, np.int64).reshape(-1, 4).T)


def _reach(model: SpatialModel, curves: Array) -> float:
    return _REACH.get(model.settings.curve.shape, np.inf) * curves["sigma"].max()


def _detect(
    model: SpatialModel,
    block: int,
    curves: Array,
    centres: Array,
    strata: Array,
    must_be_detected: bool,
    rng: np.random.Generator,
) -> Detected:
    design, curve = model.design, model.settings.curve
    session, profile = model.histories.session[block], model.histories.profile[block]
    survey = model.data.surveys[session]
    rows = kernel.detections(
        _KINDS.get(model.data.kind, kernel.TRAP),
        curve.shape,
        curve.is_hazard,
        curves,
        design.curve_index[:, :, profile].copy(),
        design.site_classes[session].T.copy(),
        survey.xy.copy(),
        survey.effort.T.copy(),
        _reach(model, curves),
        centres,
        strata,
        must_be_detected,
        rng,
    )
    return Detected.of(block, strata, rows)


def replicated(
    model: SpatialModel, values: Array, sizes: Array, rng: np.random.Generator
) -> list[Detected]:
    """Simulate so many animals of each block, given that they are detected."""
    found = []
    for block in np.flatnonzero(sizes).tolist():
        cells = model.evaluator.by_cell(values, block)
        cumulative = np.cumsum(cells.detected)
        chosen = np.searchsorted(cumulative, rng.random(sizes[block]) * cumulative[-1])
        strata, cell = np.divmod(chosen, cells.detected.shape[1])
        centres = model.design.lattices[model.histories.session[block]].xy[cell]
        found.append(_detect(model, block, cells.curves, centres, strata, True, rng))
    return found


def _traits(model: SpatialModel, part: Detected) -> pd.DataFrame:
    """Return the profile and the class of each of some simulated animals."""
    population = model.design.population
    own_class = population.strata["class"].to_numpy()[part.strata]
    kind = model.histories.profile[part.block] * len(population.classes) + own_class
    return population.kinds.iloc[kind].reset_index(drop=True)


def as_surveys(model: SpatialModel, parts: Sequence[Detected]) -> tuple[list[Survey], pd.DataFrame]:
    """Lay out replicated animals as a likelihood reads them, with their traits."""
    surveys, traits = [], []
    first = 0
    for session, own in enumerate(model.data.surveys):
        columns: list[list[Array]] = []
        n = 0
        for part in parts:
            if model.histories.session[part.block] == session:
                seen, animal = np.unique(part.animal, return_inverse=True)
                columns.append([animal + n, part.occasion, part.detector, part.count])
                traits.append(_traits(model, part).iloc[seen])
                n += len(seen)
        animal, occasion, detector, count = np.hstack([np.zeros((4, 0), int), *columns])
        animal_rows, end = first + np.arange(n), np.full(n, own.effort.shape[1])
        surveys.append(
            Survey(
                own.label,
                own.detector_rows,
                animal_rows,
                own.xy,
                own.effort,
                animal,
                occasion,
                detector,
                count,
                end,
            )
        )
        first += n
    return surveys, pd.concat(traits, ignore_index=True)


def _block_densities(model: SpatialModel, values: Array, given: Values) -> Array:
    """Share the density that a user gives for the conditional form among its blocks."""
    if not model.settings.is_conditional:
        return np.ones(len(model.histories.session))
    n_sessions = len(model.data.sessions)
    size = 1 if np.ndim(given.get(DENSITY, 0)) == 0 else n_sessions
    by_session = np.broadcast_to(numbers_for(given, DENSITY, size), n_sessions)
    if (by_session <= 0).any():
        raise ModelError(f"{DENSITY} must be above 0.", code="bad-values")
    session = model.histories.session
    if len(session) == n_sessions:
        return by_session
    # The traits are as common as the data suggest at these values.
    own = model.block_densities(values[None], drawn=False)
    return (own / model.by_session(own)[:, session])[0] * by_session[session]


def _where_animals_live(model: SpatialModel, curves: Array) -> Masks:
    """Return the masks, which are widened for these curves if their buffer is not the user's."""
    needed = min(_reach(model, curves), _FARTHEST * curves["sigma"].max())
    buffer = model.resolution[0]
    if buffer is None or buffer >= needed:
        return model.masks
    return Masks.on(model.design, resolution.widened(model, needed))


def simulated_study(
    model: SpatialModel, values: Array, rng: np.random.Generator, given: Values
) -> SpatialCaptures:
    """Scatter animals by their density, and return the detections of those that are detected."""
    design, histories = model.design, model.histories
    weights = _block_densities(model, values, given)
    curves = model.evaluator.by_cell(values, 0).curves
    masks = _where_animals_live(model, curves)
    densities = model.densities(masks, values[None])[0]
    shares = model.stratum_shares(values[None])[0]
    of_class = design.population.strata["class"].to_numpy()
    parts = []
    for session, (lattice, rows) in enumerate(zip(masks.lattices, masks.rows, strict=True)):
        areas = lattice.areas * design.scales.cell_area
        means = densities[rows[:, of_class]] * shares[session] * areas[:, None]
        placed = []
        for block in np.flatnonzero(histories.session == session).tolist():
            total = means.sum() * weights[block]
            advice = (
                f"Check that D is per {model.settings.per.name}, and sigma in {model.data.unit}."
            )
            limits.check(total, limits.SIMULATED_CENTRES, "Animals to simulate", advice, ModelError)
            cumulative = np.cumsum(means)
            chosen = np.searchsorted(cumulative, rng.random(rng.poisson(total)) * cumulative[-1])
            cell, strata = np.divmod(chosen, means.shape[1])
            centres = lattice.xy[cell] + rng.uniform(-0.5, 0.5, (len(cell), 2)) * lattice.spacing
            placed.append((block, centres, strata))
        if model.data.kind == "single":
            parts += _in_single_traps(model, session, curves, placed, rng)
        else:
            parts += [
                _detect(model, block, curves, centres, strata, False, rng)
                for block, centres, strata in placed
            ]
    return _as_data(model, parts, rng)


def _in_single_traps(
    model: SpatialModel,
    session: int,
    curves: Array,
    placed: Sequence[tuple[int, Array, Array]],
    rng: np.random.Generator,
) -> list[Detected]:
    """Let a session's animals compete for traps that each hold one: the first to come is caught."""
    design, curve = model.design, model.settings.curve
    survey = model.data.surveys[session]
    blocks = np.concatenate([np.full(len(strata), block) for block, _, strata in placed])
    strata = np.concatenate([strata for _, _, strata in placed])
    distances = cdist(np.vstack([centres for _, centres, _ in placed]), survey.xy)
    animal, detector = np.nonzero(distances < _reach(model, curves))
    distance = distances[animal, detector]
    profile = model.histories.profile[blocks[animal]]
    last, last_here = np.full(len(blocks), -2), np.full(distances.shape, -2)
    rows = []
    for occasion in range(survey.effort.shape[1]):
        state = np.select([last == occasion - 1, last >= 0], [JUST_CAUGHT, MARKED])[animal]
        here = last_here[animal, detector]
        state = state + (here >= 0) + (here == occasion - 1)
        site = design.site_classes[session][detector, occasion]
        own = curves[design.curve_index[site, state, profile, strata[animal]]]
        hazard = own["amplitude"] * shape_of(curve, distance, own["sigma"], own["z"])
        if not curve.is_hazard:
            hazard = -np.log1p(-hazard)
        with np.errstate(divide="ignore", over="ignore"):
            arrival = rng.standard_exponential(len(hazard)) / (
                hazard * survey.effort[detector, occasion]
            )
        arrives = np.flatnonzero(arrival < 1)
        is_full = np.zeros(len(survey.xy), bool)
        for pair in arrives[np.argsort(arrival[arrives])]:
            i, k = animal[pair], detector[pair]
            if last[i] != occasion and not is_full[k]:
                last[i] = last_here[i, k] = occasion
                is_full[k] = True
                rows.append((i, occasion, k, 1))
    found = np.array(sorted(rows), int).reshape(-1, 4)
    return [
        Detected.of(block, strata, found[blocks[found[:, 0]] == block]) for block, _, _ in placed
    ]


def _as_data(
    model: SpatialModel, parts: Sequence[Detected], rng: np.random.Generator
) -> SpatialCaptures:
    data = model.data
    surveys, traits = as_surveys(model, parts)
    # A class is unknown as often as it is in the data.
    for name in model.design.population.classes:
        unknown = data.animals[name].isna().mean() if data.n_animals else 0
        if unknown:
            traits[name] = traits[name].mask(rng.random(len(traits)) < unknown)
    names = data.detectors["detector"].array
    tables = []
    for survey in surveys:
        own = {
            "session": survey.label,
            "id": survey.animal + 1,
            "occasion": survey.occasion + 1,
            "detector": names[survey.detector_rows[survey.detector]],
            "count": survey.count,
        }
        of_animals = traits.iloc[survey.animal_rows[survey.animal]].reset_index(drop=True)
        tables.append(pd.concat([pd.DataFrame(own), of_animals], axis=1))
    return SpatialCaptures(
        pd.concat(tables, ignore_index=True),
        data.detectors,
        data.kind,
        effort=data.effort,
        sessions=data.sessions,
        unit=data.unit,
        crs=data.crs,
    )
