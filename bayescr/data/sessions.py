"""The sessions of a robust design."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayescr._typing import Array
from bayescr.errors import DataError, listing
from bayescr.findings.record import Remedy


def checked_sessions(
    sessions: Sequence[int] | None, intervals: ArrayLike | None, n: int
) -> tuple[Array | None, ArrayLike | None]:
    """Return the size of each session, if there are sessions, and the intervals between them.

    An interval of 0 lies within a session, as in MARK.
    """
    try:
        gaps = np.array(intervals, dtype=float)
    except (TypeError, ValueError):
        gaps = np.zeros(0)
    implied = None
    if gaps.shape == (n - 1,) and (gaps == 0).any():
        implied = np.diff(np.flatnonzero([1, *gaps, 1]))
        intervals = gaps[gaps != 0]
    if sessions is None and implied is None:
        return None, intervals
    sizes = np.array(implied if sessions is None else sessions, ndmin=1)
    if sizes.dtype.kind not in "iu" or sizes.ndim > 1 or sizes.sum() != n:
        raise DataError(
            f"sessions={sessions!r} does not add up to the {n} occasions of the histories. Give "
            "the number of occasions in each session, as in [2, 2, 4].",
            code="bad-sessions",
        )
    if implied is not None and not np.array_equal(implied, sizes):
        raise DataError(
            f"sessions are {listing(sizes)}, but the zeros in time_intervals make them "
            f"{listing(implied)}. Correct one, or give only the intervals between sessions.",
            code="bad-sessions",
        )
    if (sizes < 1).any():
        raise DataError(
            f"session {int((sizes < 1).argmax()) + 1} has no occasions. Leave it out.",
            code="bad-sessions",
            place="sessions",
        )
    if sessions is None and (sizes == 1).any():  # A stray 0 is likelier than such a design.
        raise DataError(
            f"session {int((sizes == 1).argmax()) + 1} has one occasion, because an interval of 0 "
            "lies within a session of a robust design. Correct the intervals; or if this is the "
            "design, pass ",
            Remedy(sessions=sizes.tolist()),
            ".",
            code="bad-sessions",
            place="time_intervals",
        )
    return sizes, intervals
