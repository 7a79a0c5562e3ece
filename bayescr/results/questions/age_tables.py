"""The life table of a curve of age: its rows, and its quantities side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr.errors import ModelError
from bayescr.protocol.parameters import MORTALITY
from bayescr.results.estimates.core import Core
from bayescr.results.questions.holding import checked_at, select
from bayescr.results.questions.rows import crossed
from bayescr.results.questions.scope import HeldValues, Scope

# The columns of an estimate and its limits: from a posterior, and from maximum likelihood.
_SHOWN = (("mean", "hpd_lower", "hpd_upper"), ("estimate", "lower", "upper"))


def rows_by_age(
    cores: Sequence[Core], ages: Sequence[float] | None, at: HeldValues
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each group and age, and what those rows assume."""
    if not all(MORTALITY in core.problem.parameters.derived for core in cores):
        raise ModelError(
            "life_table() needs a curve of age, as AgeCurve has. For this model, use "
            "cumulative(running=True) and lifespan().",
            code="not-offered",
        )
    scope = Scope(cores, MORTALITY)
    held = checked_at(scope, at)
    in_at = held.pop("Age", None)
    chosen = select(scope, held, taken=["Age"])
    wanted = in_at if ages is None else list(np.ravel(ages))
    if wanted is None:
        wanted = list(cores[0].quantities(MORTALITY).frame["Age"].unique())
    rows = crossed(chosen.rows, pd.DataFrame({"Age": wanted}))
    return rows, [*chosen.basis, *scope.basis(rows)]


def side_by_side(
    core: Core, rows: pd.DataFrame, tables: Mapping[str, pd.DataFrame], basis: list[str]
) -> pd.DataFrame:
    """Join each quantity's estimate and limits to the rows, with any notes."""
    joined = rows.copy()
    notes = np.full(len(rows), "", object)
    for name, table in tables.items():
        shown = next(columns for columns in _SHOWN if columns[0] in table)
        joined[[name, f"{name}_lower", f"{name}_upper"]] = table[list(shown)].to_numpy()
        basis = [*basis, *core.quantities(name, rows).basis]
        if "note" in table:
            notes = np.where(notes == "", table["note"], notes)
    joined["basis"] = "; ".join(dict.fromkeys(basis))
    return joined.assign(note=notes) if notes.any() else joined
