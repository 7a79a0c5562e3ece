"""An object of R, with its attributes, as plain arrays and lists."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescr._typing import Array

ATOMIC_TYPES = ("logical", "integer", "double", "character")


@dataclass(frozen=True, eq=False, slots=True)
class RObject:
    """One object of R, as it was saved.

    Attributes
    ----------
    type : str
        "logical", "integer", "double", "character" or "list". Anything else, such as "NULL",
        "function" or "environment", is only named, and has no values.
    values : numpy.ndarray or list of RObject
        The elements in R's order, in which the first dimension runs fastest. Logical values,
        integers and doubles are all floats, with NaN for NA. Text is an array of objects, with
        None for NA.
    attributes : dict of RObject
        Every attribute by its name, such as "class", "dim", "levels" or secr's "traps".
    """

    type: str
    values: Any = ()
    attributes: Mapping[str, "RObject"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_atomic(self) -> bool:
        """Whether it holds numbers, logical values or text."""
        return self.type in ATOMIC_TYPES

    @property
    def classes(self) -> list[str]:
        """Its attribute "class", such as ``["capthist", "list"]``."""
        return self.text_of("class")

    @property
    def names(self) -> list[str]:
        """A name for each element, which is blank if it has none."""
        names = self.text_of("names")
        return names if len(names) == len(self) else [""] * len(self)

    @property
    def is_data_frame(self) -> bool:
        """Whether it is a data frame, as tibbles and data.tables are too."""
        return self.type == "list" and "data.frame" in self.classes

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns of a data frame, the dimensions of an array, or else the length."""
        if self.is_data_frame:
            return (self._n_rows(), len(self))
        if "dim" in self.attributes:
            return tuple(int(size) for size in self.attributes["dim"].values)
        if self.type == "list" and "POSIXlt" in self.classes:
            return (max(map(len, self.values), default=0),)
        return (len(self),)

    @property
    def dimnames(self) -> list[list[str] | None]:
        """The labels along each dimension, or None. Row names that are only numbers are none."""
        if self.is_data_frame:
            return [self.text_of("row.names") or None, self.names]
        if "dimnames" in self.attributes:
            return [labels.text() or None for labels in self.attributes["dimnames"].values]
        if len(self.shape) == 1:
            return [self.text_of("names") or None]
        return [None] * len(self.shape)

    def array(self) -> Array:
        """Return the values of a vector, a matrix or an array, indexed as in R but from 0."""
        return np.asarray(self.values).reshape(self.shape, order="F")

    def text(self) -> list[str]:
        """Return the values of a character vector, with NA as a blank. Other types have none."""
        if self.type != "character":
            return []
        return [value or "" for value in self.values]

    def text_of(self, attribute: str) -> list[str]:
        """Return the text in an attribute, or an empty list."""
        if attribute not in self.attributes:
            return []
        return self.attributes[attribute].text()

    def part(self, name: str) -> "RObject | None":
        """Return the first element of a list that has exactly this name, or None."""
        if self.type != "list" or name not in self.names:
            return None
        return self.values[self.names.index(name)]

    def describe(self) -> str:
        """Say what it is, as in "data frame, 294 x 2" or "capthist array, 20 x 7 x 94"."""
        size = " x ".join(f"{length:,}" for length in self.shape)
        if self.is_data_frame:
            return f"data frame, {size}"
        if not self.is_atomic and self.type != "list":
            return self.type
        own_class = self.classes[0] if self.classes else self.type
        if len(self.shape) == 1:
            return f"{own_class} of {size}"
        form = "matrix" if len(self.shape) == 2 else "array"
        return f"{own_class} {form}, {size}" if self.classes else f"{form}, {size}"

    def _n_rows(self) -> int:
        """Count a data frame's rows. R stores the row names 1 to n as NA and -n."""
        rows = self.attributes.get("row.names", NULL)
        if rows.type == "integer" and len(rows) == 2 and np.isnan(rows.values[0]):
            return abs(int(rows.values[1]))
        return len(rows)


NULL = RObject("NULL")


def character(values: list[str]) -> RObject:
    """Make a character vector."""
    return RObject("character", np.array(values, dtype=object))
