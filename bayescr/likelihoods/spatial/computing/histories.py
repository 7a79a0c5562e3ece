"""Turn detections into the kernel's tables, which do not depend on the mask.

``state_kernel.py`` explains the terms. An animal's total hazard is a sum of layers, one for each
occasion and state of behaviour that the formulas tell apart. Where it responds to a detector that
it has visited, a contact adds that detector's own hazard and takes away the one in the layer.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.data.spatial.captures import Survey
from bayescr.data.spatial.validity import TRAPS
from bayescr.likelihoods.spatial.computing import state_kernel as tables
from bayescr.likelihoods.spatial.computing.series import contact_series
from bayescr.likelihoods.spatial.design import SpatialDesign

# The states of behaviour that do not depend on the detector. A capture at the detector adds 1 to
# either of the last two, and one there on the occasion before adds 1 more.
UNMARKED, MARKED, JUST_CAUGHT = 0, 1, 3
# About how much longer a hazard takes than a factor of a product does, and a load than either.
_COST_OF_HAZARD, _COST_OF_LOAD = 4.0, 1.5


class _Records:
    """A table that grows by runs of records."""

    def __init__(self, dtype: np.dtype) -> None:
        self._parts = [np.zeros(0, dtype)]
        self.size = 0

    def add(self, n: int, **fields: Any) -> int:
        """Append `n` records, and return the position of the first."""
        part: Array = np.zeros(n, self._parts[0].dtype)
        for name, values in fields.items():
            part[name] = values
        self._parts.append(part)
        self.size += n
        return self.size - n

    def array(self) -> Array:
        return np.concatenate(self._parts)


def _runs(name: str, first: int, bounds: Array) -> dict[str, Array]:
    """Return the fields of consecutive runs that begin at `first`."""
    return {f"{name}_start": first + bounds[:-1], f"{name}_stop": first + bounds[1:]}


def _bounds(owner: Array, n: int) -> Array:
    """Return where the run of each of `n` owners begins, and the last ends, in a sorted array."""
    return np.searchsorted(owner, np.arange(n + 1))


@dataclass(frozen=True)
class _Units:
    """A block's distinct animals, with their detections in order of unit."""

    unit: Array
    occasion: Array
    detector: Array
    count: Array
    # By unit and occasion: its state of behaviour, and whether it is alive.
    state: Array
    alive: Array


@dataclass(frozen=True)
class _Contacts:
    """The contacts of one stratum's copies, in order of unit, and the corrections behind them."""

    table: dict[str, Array]
    # The unit, occasion, contact and weight of each correction.
    corrections: dict[str, Array]


class Histories:
    """The tables of some detections under a design.

    Attributes
    ----------
    session, profile : numpy.ndarray
        Those of each block.
    unit_of_animal, counts : numpy.ndarray
        Each animal's unit, and each unit's number of animals.
    constant : float
        What secr's log-likelihood adds for the orders in which the animals could be listed.
    """

    def __init__(
        self, design: SpatialDesign, surveys: Sequence[Survey], animals: pd.DataFrame
    ) -> None:
        self._design = design
        self._kind = design.data.kind
        self.saturates = self._kind in ("proximity", "binomial")
        names = ("BLOCK", "STRATUM", "SOURCE", "LOAD", "UNIT", "COPY", "CONTACT", "HOLDING")
        self._tables = {name: _Records(getattr(tables, name)) for name in names}
        self._holds: list[int] = []
        self.unit_of_animal = np.zeros(len(animals), int)
        self.constant = 0.0
        profile, possible = design.population.placed(animals)
        blocks = []
        for session, survey in enumerate(surveys):
            history = _history_numbers(survey)
            self.constant -= special.gammaln(np.bincount(history) + 1).sum()
            if design.settings.is_conditional:
                self.constant += special.gammaln(survey.n_animals + 1)
            own_profile = profile[survey.animal_rows]
            for each in np.unique(own_profile).tolist() or [0]:
                members = np.flatnonzero(own_profile == each)
                rows = survey.animal_rows[members]
                unit, first = distinct([history[members], *possible[rows].T], len(members))
                self.unit_of_animal[rows] = self._tables["UNIT"].size + unit
                self._add_block(session, survey, each, members[first], possible[rows[first]])
                blocks.append((session, each))
        self.session, self.profile = np.array(blocks).T
        self.blocks, self.strata, self.sources, self.loads, *rest = (
            table.array() for table in self._tables.values()
        )
        self.units, self.copies, self.contacts, self.holdings = rest
        is_hazard = design.settings.curve.is_hazard
        self.series, self.series_limits = contact_series(self.contacts, is_hazard, self.saturates)
        self.holds = np.array(self._holds, np.int64)
        self.counts = np.bincount(self.unit_of_animal, minlength=len(self.units))

    @property
    def block_of_unit(self) -> Array:
        """The block of each unit."""
        return np.arange(len(self.blocks)).repeat(run_lengths(self.blocks, "units"))

    @property
    def block_counts(self) -> Array:
        """The number of animals in each block."""
        return np.bincount(self.block_of_unit, self.counts, len(self.blocks))

    def _add_loads(self, weights: sparse.csr_array) -> dict[str, Array]:
        """Store each row of a matrix as a run of loads on its columns."""
        first = self._tables["LOAD"].add(weights.nnz, layer=weights.indices, weight=weights.data)
        return _runs("loads", first, weights.indptr)

    def _add_block(
        self, session: int, survey: Survey, profile: int, animals: Array, possible: Array
    ) -> None:
        """Add a block, whose units are these `animals` in the strata that are `possible`."""
        design = self._design
        n_units, n_strata = possible.shape
        units = _units_of(survey, animals)
        sites = design.site_classes[session]
        curves = [design.curve_index[:, :, profile, m] for m in range(n_strata)]
        layers = _Layers(survey.effort, sites)
        # The last row is an animal that was never detected.
        state = np.vstack([units.state, np.zeros(sites.shape[1], int)])
        alive = np.vstack([units.alive, np.ones(sites.shape[1], bool)])
        is_there = np.vstack([possible, np.ones(n_strata, bool)])
        layer = [layers.of(curves[m], state, alive & is_there[:, [m]]) for m in range(n_strata)]
        source_keys, weights = layers.weights()
        # A row for each unit in each stratum, with the strata running fastest.
        loads = _tally(np.stack(layer, axis=1).reshape(-1, sites.shape[1]), weights.shape[0])
        if self._kind not in TRAPS:
            weights, loads = _pooled_if_quicker(weights, loads)

        contacts = [self._contacts(survey, sites, curves[m], units) for m in range(n_strata)]
        copy_of = np.cumsum(possible).reshape(possible.shape) - 1
        n_copies = int(possible.sum())
        contact_runs, positions = self._add_contacts(survey, contacts, possible, copy_of)
        holds = np.zeros((0, 2), int)
        holdings: list[Any] = []
        if self._kind in TRAPS:
            holds, holdings = _captures(units, layer, contacts, positions, possible, copy_of)
        held_layers, hold = np.unique(holds[:, 1], return_inverse=True)
        ones = np.ones(len(hold))
        held = sparse.csr_array((ones, (holds[:, 0], hold)), (n_copies, len(held_layers)))
        own_loads = sparse.hstack([-loads[np.flatnonzero(possible)], held], format="csr")

        first_stratum = self._tables["STRATUM"].add(
            n_strata,
            log_weight=design.population.log_weights[design.population.strata["node"]],
            **self._add_loads(loads[n_units * n_strata :]),
        )
        first_copy = self._tables["COPY"].add(
            n_copies,
            stratum=first_stratum + np.nonzero(possible)[1],
            **self._add_loads(own_loads),
            **contact_runs,
            **self._add_holdings(holdings, n_copies),
        )
        first_unit = self._tables["UNIT"].add(
            n_units,
            constant=np.bincount(units.unit, self._constants(survey, units), n_units),
            **_runs("copies", first_copy, np.append(0, np.cumsum(possible.sum(axis=1)))),
        )
        by_source = sparse.csr_array(weights.T)
        detector, curve = source_keys.T
        first_source = self._tables["SOURCE"].add(
            len(curve),
            curve=curve,
            x=survey.xy[detector, 0],
            y=survey.xy[detector, 1],
            log_effort=np.log(survey.effort.sum(axis=1)[detector]),
            **self._add_loads(by_source),
        )
        self._tables["BLOCK"].add(
            1,
            lattice=session,
            n_layers=weights.shape[0],
            multiplies=np.diff(weights.indptr).max() if (weights.data == 1).all() else 0,
            **_runs("strata", first_stratum, np.array([0, n_strata])),
            **_runs("sources", first_source, np.array([0, len(curve)])),
            **_runs("units", first_unit, np.array([0, n_units])),
            **_runs("holds", len(self._holds), np.array([0, len(held_layers)])),
        )
        self._holds += held_layers.tolist()

    def _constants(self, survey: Survey, units: _Units) -> Array:
        """Return the part of each detection's log-probability that no parameter changes."""
        effort, count = survey.effort[units.detector, units.occasion], units.count
        orders = special.gammaln(count + 1)
        if self._kind == "binomial":
            return special.gammaln(effort + 1) - special.gammaln(effort - count + 1) - orders
        return count * np.log(effort) - orders

    def _contacts(self, survey: Survey, sites: Array, curves: Array, units: _Units) -> _Contacts:
        """Find the contacts of every unit in one stratum, whose `curves` are by site and state."""
        visit, first = distinct([units.unit, units.detector], len(units.unit))
        unit, detector = units.unit[first], units.detector[first]
        here = np.zeros((len(first), sites.shape[1] + 1), bool)
        here[visit, units.occasion + 1] = True
        just_here = here[:, :-1]
        state = units.state[unit] + np.logical_or.accumulate(just_here, axis=1) + just_here
        own = curves[sites[detector], state]
        usual = curves[sites[detector], units.state[unit]]
        effort = survey.effort[detector] * units.alive[unit]
        changed, occasion = np.nonzero((own != usual) & (effort > 0))
        weight = effort[changed, occasion]

        # Only where a detector records presence does its effort change the shape of the chance.
        efforts = np.ones(len(visit))
        if self._kind == "proximity":
            efforts = effort[visit, units.occasion]
        visits = np.concatenate([visit, changed, changed])
        curve = np.concatenate(
            [own[visit, units.occasion], own[changed, occasion], usual[changed, occasion]]
        )
        # A correction joins the first detection under its curve, if there is one.
        pair, first_of_pair = distinct([visits, curve], len(visits))
        efforts = np.append(efforts, np.ones(2 * len(changed)))
        efforts[len(visit) :] = efforts[first_of_pair[pair[len(visit) :]]]
        contact, example = distinct([pair, efforts], len(visits))
        of_detections, of_corrections = np.split(contact, [len(visit)])
        weights = np.concatenate([weight, -weight])
        table = {
            "unit": unit[visits[example]],
            "detector": detector[visits[example]],
            "curve": curve[example],
            "effort": efforts[example],
            "count": np.bincount(of_detections, units.count, len(example)),
            "exposure": np.bincount(of_corrections, weights, len(example)),
        }
        corrections = {
            "unit": np.tile(unit[changed], 2),
            "occasion": np.tile(occasion, 2),
            "contact": of_corrections,
            "weight": weights,
        }
        return _Contacts(table, corrections)

    def _add_contacts(
        self, survey: Survey, contacts: Sequence[_Contacts], possible: Array, copy_of: Array
    ) -> tuple[dict[str, Array], list[Array]]:
        """Store the contacts. Return each copy's run, and each contact's position in its run."""
        every = {
            name: np.concatenate([x.table[name] for x in contacts]) for name in contacts[0].table
        }
        unit, detector = every.pop("unit"), every.pop("detector")
        stratum = np.arange(len(contacts)).repeat([len(x.table["unit"]) for x in contacts])
        kept = np.flatnonzero(possible[unit, stratum])
        copy = copy_of[unit[kept], stratum[kept]]
        kept = kept[np.argsort(copy, kind="stable")]
        x, y = survey.xy[detector[kept]].T
        fields = {name: values[kept] for name, values in every.items()}
        first = self._tables["CONTACT"].add(len(kept), x=x, y=y, **fields)
        units = [each.table["unit"] for each in contacts]
        positions = [np.arange(len(own)) - np.searchsorted(own, own) for own in units]
        return _runs("contacts", first, _bounds(np.sort(copy), int(possible.sum()))), positions

    def _add_holdings(self, holdings: list[tuple], n_copies: int) -> dict[str, Array]:
        """Store the holdings, of which equal ones are pooled. Return each copy's run."""
        pooled = sorted(Counter(holdings).items())
        loads = [load for (_, _, own), _ in pooled for load in own]
        contact, weight = np.reshape(loads, (-1, 2)).T
        first_load = self._tables["LOAD"].add(len(loads), layer=contact, weight=weight)
        bounds = np.cumsum([0, *(len(own) for (_, _, own), _ in pooled)])
        first = self._tables["HOLDING"].add(
            len(pooled),
            layer=[layer for (_, layer, _), _ in pooled],
            count=[count for _, count in pooled],
            **_runs("loads", first_load, bounds),
        )
        copies = np.array([copy for (copy, _, _), _ in pooled], int)
        return _runs("holdings", first, _bounds(copies, n_copies))


def run_lengths(table: Array, name: str) -> Array:
    """Return the length of each record's run in another table."""
    return table[f"{name}_stop"] - table[f"{name}_start"]


def _history_numbers(survey: Survey) -> Array:
    """Number the distinct histories of a session's animals."""
    rows = np.column_stack([survey.occasion, survey.detector, survey.count])
    bounds = _bounds(survey.animal, survey.n_animals).tolist()
    keys = [rows[start:stop].tobytes() for start, stop in pairwise(bounds)]
    return distinct([np.array(keys, object), survey.end], survey.n_animals, sort=False)[0]


def _units_of(survey: Survey, animals: Array) -> _Units:
    unit_of_animal = np.full(survey.n_animals, -1)
    unit_of_animal[animals] = np.arange(len(animals))
    unit = unit_of_animal[survey.animal]
    rows = np.flatnonzero(unit >= 0)
    rows = rows[np.argsort(unit[rows], kind="stable")]
    n_occasions = survey.effort.shape[1]
    caught = np.zeros((len(animals), n_occasions + 1), bool)
    caught[unit[rows], survey.occasion[rows] + 1] = True
    just_caught = caught[:, :-1]
    marked = np.logical_or.accumulate(just_caught, axis=1)
    return _Units(
        unit=unit[rows],
        occasion=survey.occasion[rows],
        detector=survey.detector[rows],
        count=survey.count[rows],
        state=np.select([just_caught, marked], [JUST_CAUGHT, MARKED], UNMARKED),
        alive=np.arange(n_occasions) < survey.end[animals, None],
    )


class _Layers:
    """The distinct layers of one block, each of which is the hazard of an occasion."""

    def __init__(self, effort: Array, sites: Array) -> None:
        self._effort = effort
        self._sites = sites
        self._numbers: dict[bytes, int] = {}
        self._parts: list[tuple[Array, Array, Array]] = []
        # Occasions with the same effort and the same classes of sites have the same layers.
        keys = [effort[:, s].tobytes() + sites[:, s].tobytes() for s in range(sites.shape[1])]
        self._alike, self._examples = distinct([np.array(keys, object)], len(keys), sort=False)

    def _number(self, curves: Array, state: int, occasion: int) -> int:
        detectors = np.flatnonzero(self._effort[:, occasion])
        if not len(detectors):
            return -1
        part = detectors, curves[self._sites[detectors, occasion], state]
        effort = self._effort[detectors, occasion]
        key = b"".join(array.tobytes() for array in (*part, effort))
        if key not in self._numbers:
            self._numbers[key] = len(self._parts)
            self._parts.append((*part, effort))
        return self._numbers[key]

    def of(self, curves: Array, state: Array, is_exposed: Array) -> Array:
        """Return the layer of some animals on each occasion, or -1 where they have no hazard."""
        n = len(self._examples)
        needed, which = np.unique((state * n + self._alike)[is_exposed], return_inverse=True)
        numbers = [self._number(curves, key // n, self._examples[key % n]) for key in needed]
        layer = np.full(state.shape, -1)
        layer[is_exposed] = np.array(numbers, int)[which]
        return layer

    def weights(self) -> tuple[Array, sparse.csr_array]:
        """Return the detector and the curve of each source, and the weights by layer and source."""
        detector, curve, effort = (np.concatenate(each) for each in zip(*self._parts, strict=True))
        layer = np.arange(len(self._parts)).repeat([len(part[0]) for part in self._parts])
        source, first = distinct([detector, curve], len(curve))
        weights = sparse.csr_array((effort, (layer, source)), (len(self._parts), len(first)))
        return np.column_stack([detector[first], curve[first]]), weights


def _tally(layer: Array, n_layers: int) -> sparse.csr_array:
    """Count how often each row has each layer."""
    rows, occasions = np.nonzero(layer >= 0)
    where = rows, layer[rows, occasions]
    return sparse.csr_array((np.ones(len(rows)), where), (len(layer), n_layers))


def _in_own_units(
    weights: sparse.csr_array, loads: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Move each layer's largest weight to its loads, so that equal weights become 1."""
    largest = weights.max(axis=1).toarray().ravel()
    weights, loads = weights.copy(), loads.copy()
    weights.data /= largest.repeat(np.diff(weights.indptr))
    loads.data *= largest[loads.indices]
    return weights, loads


def _pooled_if_quicker(
    weights: sparse.csr_array, loads: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Give each distinct total hazard one layer, if that is less work than a layer by occasion."""
    used = np.flatnonzero(np.diff(loads.indptr))
    runs = [slice(loads.indptr[row], loads.indptr[row + 1]) for row in used]
    keys = [loads.indices[run].tobytes() + loads.data[run].tobytes() for run in runs]
    total, first = distinct([np.array(keys, object)], len(keys), sort=False)
    where = used, total
    pooled_loads = sparse.csr_array((np.ones(len(used)), where), (loads.shape[0], len(first)))
    choices = [
        _in_own_units(weights, loads),
        _in_own_units(loads[used[first]] @ weights, pooled_loads),
    ]

    def cost(choice: tuple[sparse.csr_array, sparse.csr_array]) -> float:
        own_weights, own_loads = choice
        hazards = 0 if (own_weights.data == 1).all() else own_weights.shape[1]
        return own_weights.nnz + _COST_OF_HAZARD * hazards + _COST_OF_LOAD * own_loads.nnz

    return min(choices, key=cost)


def _captures(
    units: _Units,
    layers: Sequence[Array],
    contacts: Sequence[_Contacts],
    positions: Sequence[Array],
    possible: Array,
    copy_of: Array,
) -> tuple[Array, list[tuple]]:
    """Sort the captures in traps by whether the copy's hazard then was that of its layer.

    Return the copy and the layer of each for which it was, and for each other a holding: the copy,
    the layer, and the position and weight of each contact that corrects it.
    """
    holds, holdings = [], []
    for m, (layer, own, position) in enumerate(zip(layers, contacts, positions, strict=True)):
        corrected: dict[tuple[int, int], list[tuple[int, float]]] = {}
        columns = (own.corrections[name].tolist() for name in own.corrections)
        for unit, occasion, contact, weight in zip(*columns, strict=True):
            corrected.setdefault((unit, occasion), []).append((int(position[contact]), weight))
        for unit, occasion in zip(units.unit.tolist(), units.occasion.tolist(), strict=True):
            if not possible[unit, m]:
                continue
            capture = int(copy_of[unit, m]), int(layer[unit, occasion])
            if (unit, occasion) in corrected:
                holdings.append((*capture, tuple(corrected[unit, occasion])))
            else:
                holds.append(capture)
    return np.array(holds, int).reshape(-1, 2), holdings
