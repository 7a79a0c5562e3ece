"""Pack circuits into the four flat arrays that the kernel reads.

Data and formulas are only ever arguments, so no model needs code compiled for it. `kernel`
describes the rows of the layout. A linear predictor is stored as a sum of *slots*:

    eta[row] = sum over slots of values[position[row]] * multiplier[row].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescr._typing import Array
from bayescr.design.covariates.missing import Imputed
from bayescr.design.design import Design
from bayescr.design.link_kernel import LOG
from bayescr.design.matrices.storage import dense, n_cells
from bayescr.design.parameter import Parameter
from bayescr.likelihoods import kernel
from bayescr.likelihoods.arrangement import arranged
from bayescr.likelihoods.circuit import Circuit, Segment


class Slot(NamedTuple):
    """One term of a linear predictor. Its coefficient's position is one for all rows, or by row."""

    position: Array | int
    multipliers: Array


class _Buffer:
    """Arrays laid end to end."""

    def __init__(self, dtype: type) -> None:
        self._parts: list[Array] = [np.zeros(0, dtype)]
        self._size = 0
        self._dtype = dtype

    def add(self, values: Array) -> int:
        """Append an array, and return where it starts."""
        start = self._size
        self._parts.append(np.ravel(np.asarray(values, self._dtype, order="C")))
        self._size += values.size
        return start

    def joined(self) -> Array:
        return np.concatenate(self._parts)


def design_slots(design: Design, parameter: Parameter) -> list[Slot]:
    """Return a parameter's design matrix as slots.

    A dense column is a slot with a single coefficient. All the columns of a factor share one slot.
    """
    if parameter.given:
        rows = np.arange(len(parameter.rows))
        return [Slot(design.given[parameter.name].start + rows, np.ones(len(rows)))]
    start = design.fixed[parameter.name].start
    slots = []
    for term in parameter.encoder.terms:
        part = parameter.encoder.stored[:, term.columns]
        if len(term.columns) > 1 and n_cells(part, axis=1).max() == 1:
            column = parameter.with_fixed((part != 0) @ np.arange(len(term.columns)))
            slots.append(Slot(start + term.columns[column], parameter.with_fixed(part.sum(axis=1))))
        else:
            pairs = zip(term.columns.tolist(), parameter.with_fixed(dense(part)).T, strict=True)
            slots += [Slot(start + column, multipliers) for column, multipliers in pairs]
    for random in parameter.random:
        if not random.size:
            continue
        first = design.terms[random.name].effects.start
        if random.spec.smooth:
            slots += [Slot(first + i, curve) for i, curve in enumerate(random.weight.T)]
        else:
            slots.append(Slot(first + np.maximum(random.index, 0), random.weight))
    return slots


class Packer:
    """Packs circuits, each as one block. Its arguments are those of `Program`.

    Attributes
    ----------
    size : int
        The number of values that the kernel reads.
    positions : list of numpy.ndarray
        By block, where the kernel keeps each of the circuit's entries.
    weighted : list of numpy.ndarray
        By block, the circuit's entries that can have a weight, in the kernel's order.
    """

    def __init__(
        self, design: Design, circuits: Sequence[Circuit], place: Array, given: Sequence[str]
    ) -> None:
        self._design = design
        self._place = place
        self._given = given
        self.size = int(place.max(initial=-1)) + 1
        self._slots = self._slots_of_design()
        for name in given:
            n_rows = len(design.parameters[name].rows)
            self._slots[name] = [Slot(self.size + np.arange(n_rows), np.ones(n_rows))]
            self.size += n_rows

        self.positions: list[Array] = []
        self.weighted: list[Array] = []
        self._indices = _Buffer(np.uint32)
        self._numbers = _Buffer(np.float64)
        self._wanted = _Buffer(np.uint32)
        self._ones = self._numbers.add(np.ones(kernel.CHUNK))
        # The first row counts the blocks, and a row for each block follows.
        self._layout: list[list[int]] = [[len(circuits)], *([] for _ in circuits)]
        for block, circuit in enumerate(circuits, start=1):
            self._layout[block] = self._block_row(circuit)

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """Return the layout, the indices, the numbers and the wanted entries."""
        rows = [row + [0] * (kernel.WIDTH - len(row)) for row in self._layout]
        layout = np.array(rows, np.int64)
        return layout, self._indices.joined(), self._numbers.joined(), self._wanted.joined()

    def _slots_of_design(self) -> dict[str, list[Slot]]:
        """Return the slots of each parameter, and of each incomplete covariate's regression."""
        design, place = self._design, self._place
        slots = {}
        for name, parameter in design.parameters.items():
            own = design_slots(design, parameter)
            slots[name] = [Slot(place[slot.position], slot.multipliers) for slot in own]
        for name, imputed in design.imputed.items():
            columns = np.vstack([imputed.features, imputed.mean]).T
            positions = place[design.fixed[name]]
            slots[name] = [Slot(*pair) for pair in zip(positions, columns, strict=True)]
        return slots

    def _block_row(self, circuit: Circuit) -> list[int]:
        """Store a circuit's slots, segments and runs, and return the row that locates them."""
        arrangement = arranged(circuit)
        operands, position = arrangement.operands, arrangement.position
        segments = [self._segment_row(segment) for segment in arrangement.segments]
        runs = []
        numbers: dict[float, int] = {}
        for run in arrangement.runs:
            if run.number not in numbers:
                numbers[run.number] = self._numbers.add(np.array([run.number, circuit.floor]))
            runs.append([run.start, run.end, numbers[run.number], run.kind, run.advancing])
            if run.factors:
                left, right = run.factors
                runs[-1] += [self._indices.add(np.append(left, right)), *left.shape]
        weighted = circuit.weighted_entries[np.argsort(position[circuit.weighted_entries])]
        self.positions.append(position)
        self.weighted.append(weighted)
        bounds = np.cumsum([len(self._layout), len(segments), len(runs)]).tolist()
        self._layout += segments + runs
        operands_start = self._indices.add(operands)
        wanted_start = self._wanted.add(position[weighted])
        wanted_end = wanted_start + len(weighted)
        return [*bounds, circuit.size, len(operands), operands_start, wanted_start, wanted_end]

    def _segment_row(self, segment: Segment) -> list[int]:
        """Store a segment's slots and numbers, and return the row that locates them."""
        extent = [segment.start, len(segment.rows)]
        parameter, numbers = segment.parameter, segment.numbers
        if parameter is None:
            # A number above 1 has no complement, and a 1 stands in its place.
            shares = np.where(numbers > 1, 0, numbers)
            with np.errstate(divide="ignore"):
                leaves = np.array([numbers, 1 - shares, np.log(numbers), np.log1p(-shares)])
            return [kernel.CONSTANT, *extent, 0, 0, self._numbers.add(leaves)]

        first_slot = len(self._layout)
        for slot in self._slots[parameter.name]:
            self._layout.append(self._slot_row(slot, segment.rows))
        if isinstance(parameter, Imputed):
            return [LOG, *extent, first_slot, len(self._layout), -1]
        if segment.nodes is not None and parameter.name not in self._given:
            # An integrated effect is a slot too: its scale times the quadrature node.
            loadings = self._design.loadings(parameter)
            for (placed, scale, _), nodes in zip(loadings, segment.nodes.T, strict=True):
                multipliers = self._numbers.add(nodes * placed.term.weight[segment.rows])
                self._layout.append([self._place[scale], 0, multipliers])
        durations = self._numbers.add(numbers) if (numbers != 1).any() else -1
        complement = int(parameter.link.complement and durations >= 0)
        return [parameter.link.code, *extent, first_slot, len(self._layout), durations, complement]

    def _slot_row(self, slot: Slot, rows: Array) -> list[int]:
        """Store some rows of a slot, and return the row of the layout that locates them."""
        if isinstance(slot.position, np.ndarray):
            coefficient = [-1, self._indices.add(slot.position[rows])]
        else:
            coefficient = [slot.position, 0]
        multipliers = slot.multipliers[rows]
        if (multipliers == 1).all():
            return [*coefficient, self._ones]
        return [*coefficient, self._numbers.add(multipliers)]
