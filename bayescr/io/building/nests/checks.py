"""From a column for each check, with gaps, to the days on which each was found and last alive."""

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import base, cells
from bayescr.data.nests import DAYS, Nests
from bayescr.errors import DataError, listing
from bayescr.findings.record import Remedy
from bayescr.io.building.nests.covariates import check_covariates, with_usual_ages
from bayescr.io.building.record_deaths import last_events
from bayescr.io.log import ReadingLog


def nests_from_checks(
    frame: pd.DataFrame, alive: Array, dead: Array, clock: base.Clock, log: ReadingLog
) -> Nests:
    """Follow each row of `frame` from its first check `alive` to its last, or until `dead`."""
    day = _days(np.asarray(clock["time_intervals"], float))
    freq = frame["freq"].to_numpy()
    if (freq < 0).any():
        raise DataError(
            "a loss on capture has no meaning among known fates. Write the death at its check.",
            code="impossible-record",
            place=cells.faulty_rows(freq < 0, cells.place_in(frame)),
        )
    has_died = dead.any(axis=1)
    present = last_events(alive)
    checked = np.where(has_died, dead.argmax(axis=1), present)
    days = day[np.column_stack([alive.argmax(axis=1), present, checked])]
    log.note(
        f"{freq @ has_died:,} animals died, each at some time since its last check alive. The "
        "others are followed until that check. The first column is day 1, and each unit of the "
        "intervals counts as a day.",
        code="record-count",
    )
    covariates = frame.drop(columns=["ch", "freq"])
    check_covariates(list(covariates), dated=False)
    nests = pd.DataFrame(days, frame.index, list(DAYS)).assign(Fate=has_died.astype(int), Freq=freq)
    return Nests(with_usual_ages(pd.concat([nests, covariates], axis=1)))


def _days(intervals: Array) -> Array:
    """Return the day of each check, counted from 1."""
    whole = np.round(intervals)
    if not np.allclose(intervals, whole):
        raise DataError(
            f"The intervals are {listing(np.round(intervals, 3))}, but nests need whole days. If "
            "the headers are dates, pass ",
            Remedy(time_unit="day"),
            "; otherwise give time_intervals in a shorter unit.",
            code="bad-times",
        )
    return np.cumsum([1, *whole]).astype(int)
