"""The part with which a user adds a second likelihood to a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr._typing import Array
from bayescr.data.base import frozen
from bayescr.data.cells import as_list
from bayescr.design.links import POSITIVE, link_named
from bayescr.errors import ModelError, quoted, unknown
from bayescr.protocol.parameters import Role

# By parameter, its real value for each observation. Any leading axis runs over draws.
type Reals = Mapping[str, Array]


class FurtherData(ABC):
    """Independent observations whose distribution depends on a model's real parameters.

    Subclass it, write the four methods in NumPy, and pass an instance to `Model` as ``further``.
    Each method takes ``reals``: by parameter, its value for each observation, with a leading axis
    for draws. An observation may depend only on the values in its own place.

    Parameters
    ----------
    name : str
        What the data are, such as ``"nestlings"``. It also names their predictive check.
    observed : array_like
        One number for each observation.
    rows : pandas.DataFrame, optional
        For each observation, the variables of its parameters' formulas, as for ``predict``.
    shared : sequence of str, optional
        The parameters of the process that the observations depend on.
    links : dict, optional
        The link of each new parameter: "log", or any link of a probability. It takes a formula
        and priors as any other does, and has a value at every time of the study.
    titles : dict, optional
        What to call each new parameter in tables and plots.
    """

    def __init__(
        self,
        name: str,
        observed: ArrayLike,
        rows: pd.DataFrame | None = None,
        *,
        shared: Sequence[str] = (),
        links: Mapping[str, str] | None = None,
        titles: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(
                f"{quoted(name)} cannot name further data. Give one word, such as 'nestlings'.",
                code="bad-argument",
            )
        self.name = name
        self.observed = _checked_observed(observed, name)
        self.rows = pd.DataFrame(index=range(len(self.observed)))
        if rows is not None:
            self.rows = pd.DataFrame(rows).reset_index(drop=True)
        if len(self.rows) != len(self.observed):
            raise ModelError(
                f"there are {len(self.observed)} observations, but {len(self.rows)} rows. Give "
                "one row for each.",
                code="bad-argument",
                place=name,
            )
        self.shared = tuple(as_list(shared))
        self.links = dict(links or {})
        self.titles = dict(titles or {})

    @abstractmethod
    def log_density(self, observed: Array, reals: Reals) -> Array:
        """Return the log of each observation's probability or density, by draw."""

    @abstractmethod
    def slopes(self, observed: Array, reals: Reals) -> Reals:
        """Return, by parameter, the derivative of `log_density` in its real value.

        They are held against finite differences when the model is made.
        """

    @abstractmethod
    def mean(self, reals: Reals) -> Array:
        """Return the expected value of each observation, by draw."""

    @abstractmethod
    def replicate(self, reals: Reals, rng: np.random.Generator) -> Array:
        """Draw new observations, one set for each draw."""


def new_roles(further: FurtherData) -> dict[str, Role]:
    """Return the role of each parameter that further data add to a model."""
    untitled = [name for name in further.titles if name not in further.links]
    if untitled:
        raise ModelError(
            unknown("new parameter", untitled[0], further.links),
            code="unknown-name",
            place=f"{further.name}: titles",
        )
    roles = {}
    for name, link in further.links.items():
        own = POSITIVE if link == "log" else link_named(link)
        roles[name] = Role(further.titles.get(name, name), own, "any")
    return roles


def _checked_observed(observed: ArrayLike, name: str) -> Array:
    numbers = np.asarray(pd.to_numeric(np.ravel(observed), errors="coerce"), float)
    if np.ndim(observed) != 1 or not len(numbers):
        raise ModelError("give the observations as one list.", code="bad-argument", place=name)
    bad = ~np.isfinite(numbers)
    if bad.any():
        raise ModelError(
            f"observation {bad.argmax() + 1} is {quoted(np.ravel(observed)[bad.argmax()])}. Give "
            "a number, or leave it and its row out.",
            code="bad-argument",
            place=name,
        )
    return frozen(numbers)
