"""Lay a study with a trait out as the arrays that `trait_kernel` reads."""

import numpy as np

from bayescr._typing import Array
from bayescr.data.pooling import distinct
from bayescr.likelihoods.circuit import ONE, ZERO, Circuit
from bayescr.likelihoods.program import Program
from bayescr.likelihoods.traits import trait_kernel as kernel
from bayescr.likelihoods.traits.design import TraitDesign, parameter_names


class Layout:
    """Which entry of a circuit of leaves each animal uses when, and how its trait moves.

    Attributes
    ----------
    program : Program
        Computes the entries.
    on_grid, own : numpy.ndarray
        The entries by kind, occasion, chance and point; and by record, occasion and chance, which
        hold where the trait was measured. The chances are those of `trait_kernel`.
    moves, move_of, first_move : numpy.ndarray
        The distinct moves; that of each kind and interval; and by kind and occasion the move from
        anywhere to the trait's stationary distribution.
    mean_matrix, mean_start
        As in the kernel's `State`, as are `events`, `stretches` and `measurements`.
    """

    def __init__(self, design: TraitDesign) -> None:
        self.design = design
        pooled = design.pooled
        self._circuit = Circuit(np.zeros(0, int))
        by_profile = self._survival_and_capture()
        self.on_grid = by_profile[pooled.profile[design.grid_record]].transpose(0, 2, 3, 1)
        self.own = by_profile[pooled.profile[design.record]]
        self._find_moves()
        leaves = np.arange(ONE + 1, self._circuit.size)
        self._circuit.observe_common(leaves, np.zeros(len(leaves)))
        self.program = Program(pooled.design, [self._circuit], np.zeros(0))
        self.size = self._circuit.size

        seen = design.trait.study.histories
        self.events = np.where(seen.events > 0, kernel.CAUGHT, kernel.MISSED).astype(np.int64)
        self.events[np.arange(len(seen.first)), seen.first] = kernel.MARKED
        self.stretches, self.measurements = self._stretches()

    def _leaves(self, name: str, profiles: Array) -> tuple[Array, Array]:
        """Add a parameter's entries and their complements, by profile and step."""
        pooled = self.design.pooled
        parameter = pooled.design.parameters[name]
        rows = parameter.index[0, 0, profiles]
        return self._circuit.probabilities(parameter, rows, pooled.durations(name, profiles))

    def _survival_and_capture(self) -> Array:
        """Return their entries by profile, occasion and chance."""
        pooled = self.design.pooled
        profiles = np.arange(len(pooled.profile_record))
        n_occasions = len(pooled.study.subjects.times)
        entries = np.full((len(profiles), n_occasions, kernel.N_CHANCES), ONE, np.uint32)
        (survival,), (capture,) = pooled.process.survival_parameters, pooled.process.acting("end")
        surviving, dying = self._leaves(survival, profiles)
        caught, missed = self._leaves(capture, profiles)
        entries[:, :-1, kernel.SURVIVING] = surviving
        entries[:, :-1, kernel.DYING] = dying
        entries[:, 1:, kernel.CAUGHT] = caught
        entries[:, 1:, kernel.MISSED] = missed
        return entries

    def _find_moves(self) -> None:
        pooled = self.design.pooled
        name_of_mean, name_of_sd, name_of_persistence = parameter_names(self.design.trait)
        profiles = pooled.profile[self.design.grid_record[:, 0]]
        parameter = pooled.design.parameters[name_of_mean]
        self.mean_matrix = np.column_stack([parameter.matrix, np.nan_to_num(parameter.fixed)])
        self.mean_start = pooled.design.fixed[name_of_mean].start
        mean = parameter.index[0, 0, profiles]
        sd = self._leaves(name_of_sd, profiles)[0]
        persistence = self._leaves(name_of_persistence, profiles)[0]
        between = np.stack([mean[:, :-1], mean[:, 1:], persistence, sd[:, 1:]], axis=2)
        # Without persistence, a move leads to the stationary distribution.
        from_anywhere = np.stack([mean, mean, np.full_like(sd, ZERO), sd], axis=2)
        every = np.concatenate([between, from_anywhere], axis=1).reshape(-1, 4)
        move, example = distinct(every.T, len(every))
        self.moves = np.ascontiguousarray(every[example], np.int64)
        move_of, self.first_move = np.split(move.reshape(len(mean), -1), [between.shape[1]], axis=1)
        self.move_of = np.ascontiguousarray(move_of, np.int64)

    def _stretches(self) -> tuple[Array, Array]:
        """Cut each history at its measurements."""
        trait = self.design.trait
        seen = trait.study.histories
        starts = trait.is_measured | (self.events == kernel.MARKED)
        unit, start = np.nonzero(starts)
        has_next = np.append(np.diff(unit) == 0, False)
        end = np.where(has_next, np.roll(start, -1), seen.last[unit])
        is_needed = has_next | (start < seen.end[unit])
        unit, start, end, has_next = (x[is_needed] for x in (unit, start, end, has_next))

        kind = self.design.kind[unit]
        is_measured = trait.is_measured[unit, start]
        # After a last measurement, an animal dies or else is missed at least once.
        is_last = is_measured & ~has_next & (start == end)
        stretches = np.zeros((len(unit), 9), np.int64)
        stretches[:, kernel.UNIT] = unit
        stretches[:, kernel.KIND] = kind
        stretches[:, kernel.FIRST] = start + is_measured
        stretches[:, kernel.LAST] = end - has_next + is_last
        moves = self.move_of[kind, start], self.first_move[kind, start]
        stretches[:, kernel.MOVE_IN] = np.where(is_measured, *moves)
        at_start, at_end = self.own[unit, start], self.own[unit, end]
        stretches[:, kernel.OWN_DYING] = np.where(is_last, at_start[:, kernel.DYING], ZERO)
        stretches[:, kernel.OWN_SURVIVAL] = np.where(
            is_measured, at_start[:, kernel.SURVIVING], ONE
        )
        stretches[:, kernel.OWN_CAPTURE] = np.where(has_next, at_end[:, kernel.CAUGHT], ONE)
        is_released = seen.end[unit] > seen.last[unit]
        endings = [has_next, is_released], [kernel.MEASURED, kernel.RELEASED]
        stretches[:, kernel.ENDING] = np.select(*endings, kernel.REMOVED)
        measurements = np.column_stack([trait.values[unit, start], trait.values[unit, end]])
        return stretches, np.nan_to_num(measurements)
