"""LDLD: a live and a dead code for each occasion, in pairs of columns or of characters."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data.base import Clock
from bayescr.data.encounters import Encounters
from bayescr.errors import DataError, listing
from bayescr.findings.record import Remedy
from bayescr.io.arguments.options import Options
from bayescr.io.layout.headers.series import (
    USUAL_STEMS,
    header_series,
    number_in,
    occasions_in_order,
)
from bayescr.io.values.spreadsheet import header_key

_LIVE = ("l", "live", "alive")
_DEAD = re.compile(r"d|dead|died|death|mort|r|rec|recov|recovered|recovery|found")


@dataclass(frozen=True)
class PairsInGivenOrder:
    """Columns that were read in pairs as they stand, without taking times from their headers."""

    names: list[str]


def paired_columns(names: list[str], asked: bool) -> list[str]:
    """Find series such as L1, L2 and D1, D2, and return them in turn.

    Unless live and dead encounters were `asked` for, the headers must say so plainly.
    """
    found = header_series(names)
    dead = [stem for stem in found if _DEAD.fullmatch(stem)]
    if len(dead) != 1 or not (asked or dead[0] in ("d", "dead")):
        return []
    usual = (*_LIVE, *USUAL_STEMS) if asked else _LIVE
    live = [stem for stem in found if stem != dead[0]]
    live = live if asked and len(live) == 1 else [stem for stem in live if stem in usual]
    # Beside y1 and y2, a series L1 and L2 may hold lengths.
    if len(live) != 1 or (not asked and set(found) & set(USUAL_STEMS)):
        return []
    opening = found[live[0]]
    closing = {number_in(name): name for name in found[dead[0]]}
    if set(map(number_in, opening)) != set(closing) or len(opening) != len(found[dead[0]]):
        if not asked:
            return []
        raise DataError(
            f"The live columns {listing(opening)} and the dead ones {listing(found[dead[0]])} do "
            "not pair up. Give each occasion both, with the same number; or list them in turn in "
            "columns.",
            code="unpaired-columns",
        )
    return [name for one in opening for name in (one, closing[number_in(one)])]


def pairs_in_order(names: list[str], chosen: bool, options: Options) -> tuple[list[str], Clock]:
    """Put the pairs in order of time, which the headers of the live columns give."""
    if len(names) % 2:
        raise DataError(
            f"{len(names)} columns hold the histories ({listing(names)}), but LDLD has a live and "
            "a dead one for each occasion. Add the missing one, or list them in turn in columns.",
            code="unpaired-columns",
        )
    stems = [header_key(re.sub(r"\d", "", name)) for name in names]
    if len(set(stems)) > 1 and len(names) > 2:
        half = len(names) // 2
        if half > 1 and len(set(stems[:half])) == len(set(stems[half:])) == 1:
            turns = [name for pair in zip(names[:half], names[half:], strict=True) for name in pair]
            raise DataError(
                "columns must list each live column and then its dead one. Pass ",
                Remedy(columns=turns),
                ".",
                code="unpaired-columns",
            )
        live, clock = occasions_in_order(names[::2], chosen, options)
        return [name for one in live for name in (one, names[names.index(one) + 1])], clock
    options.log.record(PairsInGivenOrder(names))
    return names, options.clock()


@dataclass(frozen=True)
class LdldPattern:
    """Which of some distinct histories could be LDLD, and what they would then hold."""

    rows: pd.Series
    fits: Array
    live: Array
    dead: Array
    first: Array

    @classmethod
    def of(cls, ch: pd.Series) -> Self | None:
        """Look at histories, unless they have an odd length or faults of their own."""
        rows = ch.drop_duplicates()
        valid = rows.str.fullmatch("[0.]*[1-9A-Za-z][0-9A-Za-z.]*").all()
        if rows.empty or not valid or rows.str.len().nunique() > 1 or len(rows.iloc[0]) % 2:
            return None
        seen = Encounters.from_text(rows, np.ones(len(rows), int))
        live = seen.caught[:, 0::2].sum(axis=1)
        dead = seen.caught[:, 1::2].sum(axis=1)
        fits = (seen.first % 2 == 0) & ((dead == 0) | ((dead == 1) & (seen.last % 2 == 1)))
        fits &= rows.str.fullmatch("(?:.[01.])*").to_numpy()
        return cls(rows, fits, live, dead, seen.first)

    @property
    def only_recoveries(self) -> bool:
        """Whether no animal has a state, or was met alive again."""
        plain = self.rows[self.fits].str.fullmatch("[01.]*").all()
        return bool(plain and (self.live[self.fits] <= 1).all())

    @property
    def plenty(self) -> bool:
        """Whether there are enough deaths and cohorts for the pattern to be no accident."""
        return bool(self.dead[self.fits].sum() >= 3 and len(np.unique(self.first[self.fits])) > 1)

    @property
    def alike(self) -> bool:
        """Whether the histories look like LDLD, but for a few."""
        if self.fits.all():
            followed = self.dead.any() and (self.live >= 3).sum() >= 2 and len(self.rows) > 3
            # With lettered states, a 1 in no other place than a recovery's is telling.
            lettered = self.dead.any() and not self.rows.str[::2].str.contains("1").any()
            return bool(self.plenty or followed or lettered)
        few = (~self.fits).sum() <= max(1, len(self.rows) // 10)
        return bool(few and self.fits.sum() >= 7 and self.plenty)


def is_declared_ldld(ch: pd.Series, stated: int | None, options: Options) -> bool:
    """Say whether histories are LDLD, on just the number of occasions that their file states."""
    decided = {"kind", "n_occasions", "sessions"} & set(options.given)
    if decided or 2 * (stated or 0) != len(ch.iloc[0]):
        return False
    found = LdldPattern.of(ch)
    if found is None:
        return False
    # Dead recoveries alone have a model of their own, so the user must choose.
    return bool(found.fits.all()) and not (found.only_recoveries and found.dead.any())
