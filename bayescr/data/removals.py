"""Turn the catches of a removal study into histories, in which every animal is lost on capture."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr._display import label
from bayescr._typing import Array
from bayescr.data import base
from bayescr.data.findings import Messages
from bayescr.data.histories import CaptureHistories
from bayescr.data.pooling import distinct
from bayescr.errors import DataError, listing
from bayescr.findings.record import Finding

# The columns of a table of catches.
SITE, PASS, CATCH = "site", "pass", "catch"


def catch_table(catches: object) -> pd.DataFrame:
    """Return a row for each site and pass, from a table, a list, or a list for each site."""
    if isinstance(catches, pd.DataFrame):
        table = base.plain_columns(catches)
        ours = {name: name.strip().lower() for name in table}
        return table.rename(columns={a: b for a, b in ours.items() if b in (SITE, PASS, CATCH)})
    if not isinstance(catches, Mapping | list | tuple | np.ndarray | pd.Series) or not len(catches):
        raise DataError(
            f"The catches are {type(catches).__name__}. Give a list with the catch of each pass, "
            f"or a table with the columns {SITE}, {PASS} and {CATCH}.",
            code="wrong-kind-of-data",
        )
    if not isinstance(catches, Mapping):
        if all(np.ndim(item) == 0 for item in catches):
            passes = pd.RangeIndex(1, len(catches) + 1, name=PASS)
            return pd.DataFrame({PASS: passes, CATCH: list(catches)}, index=passes)
        catches = dict(enumerate(catches, start=1))
    by_site = [catch_table(own).assign(**{SITE: site}) for site, own in catches.items()]
    return pd.concat(by_site, ignore_index=True)


def removal_histories(
    table: pd.DataFrame, samples: Sequence[str], notes: Messages = ()
) -> CaptureHistories:
    """Make a history of each catch. The columns in `samples` tell the closed populations apart.

    A column that is constant within every sample is a covariate. Any other varies with time, and
    becomes a column for each pass, such as ``effort_1``.
    """
    table = _with_passes(table, samples)
    made = table[table[CATCH].notna()]
    if len(made) < len(table):
        text = f"{len(table) - len(made):,} passes have no catch, and are taken as not made."
        notes = [*notes, Finding(text, code="passes-not-made")]
    catch = base.whole_numbers(made[CATCH], lambda i: f"{_place(made, i)}, {CATCH}")
    if not catch.any():
        raise DataError("Every catch is 0, so there are no animals to count.", code="no-data")
    sample, _ = base.group_rows(made[list(samples)], lambda i: _place(made, i))
    passes, occasion = np.unique(made[PASS], return_inverse=True)
    limits.check(len(passes), limits.OCCASIONS, "Passes", "Pool some.", DataError)
    _check_no_repeats(made, sample, occasion)

    symbols = np.full((sample.max() + 1, len(passes)), ".")
    symbols[sample, occasion] = "0"
    symbols = symbols[sample]
    symbols[np.arange(len(made)), occasion] = "1"
    frame = pd.DataFrame({"ch": list(map("".join, symbols)), "freq": -catch}, index=made.index)
    for name, values in made.drop(columns=[PASS, CATCH]).items():
        if values.groupby(sample).nunique(dropna=False).max() == 1:
            frame[str(name)] = values
            continue
        by_pass = values.set_axis([sample, occasion]).unstack()
        for t, time in enumerate(passes.tolist()):
            frame[f"{name}_{label(time)}"] = by_pass[t].to_numpy()[sample]
    warnings = _empty_samples(made[list(samples)], sample, catch)
    return CaptureHistories(frame[catch > 0], times=passes, notes=notes, warnings=warnings)


def _place(table: pd.DataFrame, row: int) -> str:
    return f"{table.index.name or 'row'} {table.index[row]}"


def _with_passes(table: pd.DataFrame, samples: Sequence[str]) -> pd.DataFrame:
    """Check the columns. The rows of a single sample are its passes, if they have no numbers."""
    needed = [*samples, PASS, CATCH] if samples else [CATCH]
    absent = [name for name in needed if name not in table]
    if absent:
        raise DataError(
            f"The table of catches has no column {absent[0]!r}, but only {listing(table.columns)}. "
            f"It needs a row for each site and pass, with the columns {SITE}, {PASS} and {CATCH}. "
            "Rename yours, or name them with bayescr.read(..., kind='removals').",
            code="missing-column",
        )
    if PASS not in table:
        return table.assign(**{PASS: np.arange(len(table)) + 1})
    numbers = base.whole_numbers(table[PASS], lambda i: f"{_place(table, i)}, {PASS}")
    return table.assign(**{PASS: numbers})


def _check_no_repeats(table: pd.DataFrame, sample: Array, occasion: Array) -> None:
    cell, first = distinct([sample, occasion], len(table))
    is_repeat = first[cell] != np.arange(len(table))
    if is_repeat.any():
        row = int(is_repeat.argmax())
        earlier = _place(table, first[cell[row]])
        raise DataError(
            f"pass {table[PASS].iloc[row]} of this site is also in {earlier}. "
            "If the site was sampled again, or for another species, name in by the columns that "
            "tell the samples apart, as in by=['site', 'year'].",
            code="pass-repeated",
            place=_place(table, row),
        )


def _empty_samples(names: pd.DataFrame, sample: Array, catch: Array) -> list[Finding]:
    """Question the samples in which nothing was caught, which no history can hold."""
    is_empty = np.bincount(sample, catch)[sample] == 0
    if not is_empty.any():
        return []
    rows = names[is_empty].drop_duplicates().itertuples(index=False)
    doubt = Finding(
        f"Nothing was caught at {listing(' '.join(map(label, row)) for row in rows)}. The catches "
        "cannot tell an empty site from a few animals that were missed, so such a site has no N, "
        "and a total counts it as 0. Say so where you report the total.",
        code="site-without-catch",
    )
    return [doubt]
