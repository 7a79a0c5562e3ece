"""One model within a joint one: its names there, and the places of its values."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from bayescr._typing import Array
from bayescr.design.joint import JointDesign, Member
from bayescr.findings.record import Finding, placed_in, settled
from bayescr.problem import Problem
from bayescr.protocol.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Piece:
    """A member of a joint design, with what its parameters mean."""

    design: JointDesign
    member: Member
    parameters: Parameters

    @cached_property
    def place(self) -> Array:
        """The position among the joint values of each of its own."""
        return self.design.place(self.member)

    @cached_property
    def own_names(self) -> dict[str, str]:
        """By joint name, the own name of each parameter, derived parameter and random term."""
        names = (*self.parameters.roles, *self.parameters.derived, *self.member.design.terms)
        return {self.member.name(own): own for own in names}


@dataclass(frozen=True, eq=False)
class ModelPiece(Piece):
    """A piece that is a whole model, with a likelihood that can be fitted by itself."""

    name: str
    problem: Problem

    def findings(self, found: Iterable[Finding]) -> list[Finding]:
        """Name the part in its findings, and mark those that its own model accepts."""
        marked = settled(found, self.problem.accept)
        return [placed_in(x, self.name) for x in marked] if self.member.part else marked
