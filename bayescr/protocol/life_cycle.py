"""What a life table needs of a process: the living states, and the ways between them.

Survival over several intervals is a sum over paths, of the product of the cells along each path.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayescr.protocol.cells import Row, Slot


@dataclass(frozen=True)
class Branch:
    """A row of one step of the transition, as a life table uses it.

    Attributes
    ----------
    row : Row
        Its cells.
    surviving : sequence of str
        The columns in which an animal is still alive. Their sum is its chance of surviving.
    kept : sequence of str
        Those of them among which the survivors are shared. For an animal that is taken to stay in
        its state, they are the ones that lead back to it.
    """

    row: Row
    surviving: Sequence[str]
    kept: Sequence[str]

    @property
    def mortal(self) -> bool:
        """Whether an animal can die here."""
        return len(self.surviving) < len(self.row.columns)

    @property
    def needed(self) -> list[str]:
        """The columns whose chances decide what becomes of an animal."""
        if self.mortal:
            return list(self.surviving)
        return list(self.kept) if len(self.kept) > 1 else []

    @property
    def slots(self) -> list[Slot]:
        """The parameters from which those chances follow."""
        columns = [*self.row.parameters, *self.row.functions]
        if self.row.rest not in self.needed:
            columns = [column for column in columns if column in self.needed]
        return [slot for column in columns for slot in self.row.slots_of(column)]


@dataclass(frozen=True)
class LifeCycle:
    """What can become of an animal that starts in one state, in the steps of an interval.

    Attributes
    ----------
    start : str
        Its first state.
    states : sequence of str
        The living states in which it can begin an interval.
    steps : sequence of dict
        For each step, the rows that it can reach, by state.
    moves : bool
        Whether it changes state. If not, it begins each interval in its first state again.
    continuous : bool
        Whether its steps act at once, and its moves are rates.
    """

    start: str
    states: Sequence[str]
    steps: Sequence[Mapping[str, Branch]]
    moves: bool
    continuous: bool = False

    @property
    def slots(self) -> list[Slot]:
        """The cells of parameters that a life table needs, each as a name and a number."""
        branches = (branch for step in self.steps for branch in step.values())
        return list(dict.fromkeys(slot for branch in branches for slot in branch.slots))

    @property
    def has_curve(self) -> bool:
        """Whether a cell integrates a hazard that changes with age."""
        rows = (branch.row for step in self.steps for branch in step.values())
        return any(function.uses_age for row in rows for function in row.functions.values())

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters that a life table needs."""
        return list(dict.fromkeys(name for name, _ in self.slots))


def product_of(*names: str) -> LifeCycle:
    """Return the cycle in which some values simply multiply, as growth does."""
    rows = [Row({"there": (name, 0)}, {}, "gone", {}, ("there", "gone")) for name in names]
    steps = [{"there": Branch(row, surviving=["there"], kept=["there"])} for row in rows]
    return LifeCycle(start="there", states=["there"], steps=steps, moves=False)
