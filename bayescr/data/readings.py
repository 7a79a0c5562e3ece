"""The table that shows how each value of a deciding column was read.

A column decides if it says who was dead, caught, failed or followed. Its table lets a user see at a
glance that no value was misunderstood.
"""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd


class Reading(NamedTuple):
    """A value as the file has it, how often it is in its column, and what it was taken for."""

    column: str
    value: str
    times: int
    read_as: str


def readings_table(readings: Iterable[Reading]) -> pd.DataFrame:
    """Add up equal readings, and list each column's values from the commonest."""
    table = pd.DataFrame(list(readings), columns=["column", "value", "count", "read_as"])
    table = table.astype({"column": "str", "value": "str", "count": int, "read_as": "str"})
    keys = ["column", "value", "read_as"]
    table = table.groupby(keys, sort=False, as_index=False)["count"].sum()
    table["position"] = pd.factorize(table["column"])[0]
    table = table.sort_values(["position", "count", "value"], ascending=[True, False, True])
    return table[["column", "value", "count", "read_as"]].reset_index(drop=True)


def for_display(table: pd.DataFrame) -> pd.DataFrame:
    """Make a blank value visible, and give the headers in words."""
    shown = table.assign(value=table["value"].replace("", "(blank)"))
    return shown.rename(columns={"read_as": "read as"})
