"""Hold the names that the user gives to groups and covariates against the file's own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr._typing import Array
from bayescr.data import cells
from bayescr.data.remarks import Remarks
from bayescr.errors import listing


def _likeness(labels: Sequence[str], names: Sequence[str]) -> Array:
    """Count, for each label and name, the words that agree; an abbreviation counts for less."""

    def agreement(word: str, others: list[str]) -> float:
        if word in others:
            return 1
        short = word.isalpha() and any(o.startswith(word) or word.startswith(o) for o in others)
        return 0.75 * short

    # A word that every label has, such as "group", tells none from another.
    own = [cells.words(label) for label in labels]
    own = [[word for word in some if not all(word in other for other in own)] for some in own]
    given = [cells.words(name) for name in names]
    return np.array([[sum(agreement(w, some) for w in name) for name in given] for some in own])


def _better_order(likeness: Array) -> list[int] | None:
    """Return the order in which the names fit the labels, if it beats their own."""
    from scipy.optimize import linear_sum_assignment

    rows, order = linear_sum_assignment(likeness + 1e-6 * np.eye(len(likeness)), maximize=True)
    return order.tolist() if likeness[rows, order].sum() > likeness.trace() else None


def doubt_groups(
    groups: pd.DataFrame, labels: Sequence[str], stated: bool, remarks: Remarks
) -> None:
    """Question groups in another order than the file's labels, or unlike those that it `stated`."""
    text = groups.apply(cells.exact_text)
    if len(groups) != len(labels) or not 1 < len(set(labels)) == len(labels) <= 200:
        return
    if any(text[name].tolist() == list(labels) for name in text):
        return
    names = [" ".join(row) for row in text.to_numpy().tolist()]
    likeness = _likeness(labels, names)
    said = f"The file labels its groups {listing(labels)}, but groups names them {listing(names)}."
    paired = f"groups={text.to_dict('list') | {'label': list(labels)}!r}"
    numbered = len({re.sub(r"\d+", "", label) for label in labels}) == 1
    if not (numbered and not text.map(str.isdecimal).any(axis=None)) and (
        order := _better_order(likeness)
    ):
        remarks.doubt(
            f"{said} To follow the file, pass groups={groups.iloc[order].to_dict('list')!r}; if "
            f"each name is right for its label, {paired}."
        )
    elif stated and not numbered and not likeness.diagonal().all():
        remarks.doubt(
            f"{said} To take the file's labels, leave groups out. If each name is right for its "
            f"label, pass {paired}."
        )


def doubt_fields(grid: pd.DataFrame, n_groups: int, names: list[str], remarks: Remarks) -> None:
    """Question which numbers after each history the user called groups, and which covariates."""
    counts = grid.iloc[:, 1 : 1 + n_groups]
    settled = f"If the fields are right, pass freq={list(range(2, 2 + n_groups))}."
    if names and (empty := (counts == "0").all(axis=1)).sum() > 1:
        following = grid.iloc[:, 1 + n_groups]
        if following.str.fullmatch(r"-?\d+").all() and (following[empty] != "0").all():
            remarks.doubt(
                f"{empty.sum():,} records have no animals, but their {names[0]} is never 0, and "
                f"may be the count of one more group. If so, name {n_groups + 1} groups, and pass "
                f"covariates={names[1:]!r}. {settled}"
            )
    # Groups leave zeros in each other's columns, which a frequency of 1 never has.
    if n_groups > 1 and len(grid) >= 10 and counts.iloc[:, 0].isin(["1", "-1"]).all():
        covariates = [*(f"cov{i}" for i in range(1, n_groups)), *names]
        remarks.doubt(
            "The first group has one animal in every record, so the numbers after it may be "
            f"covariates. If so, leave groups out and pass covariates={covariates!r}. {settled}"
        )


def doubt_covariates(names: Sequence[str], stated: Sequence[str], remarks: Remarks) -> None:
    """Question covariates that are named in another order than the file's."""
    if len(names) == len(stated) > 1 and (order := _better_order(_likeness(stated, names))):
        remarks.doubt(
            f"The file names its covariates {listing(stated)}, but covariates names them "
            f"{listing(names)}. To follow the file, pass covariates={[names[i] for i in order]!r}; "
            "if the file is wrong, correct its icovariates."
        )
