"""Multievent models (Pradel 2005): any process that is written as matrices in steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayescr import parts
from bayescr.data import cells
from bayescr.data.histories import CaptureHistories
from bayescr.errors import ModelError, unknown
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Cell,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    Matrix,
)
from bayescr.models.base import Model
from bayescr.parts import Process

_TITLES = {
    "pi": "Initial state probability",
    "phi": "Survival",
    "psi": "Transition probability",
    "p": "Detection probability",
}


class Multievent(Model):
    """Hidden states that are seen through events, perhaps with error.

    A matrix maps each row's state to its cells by column. A cell is a parameter's name, a number,
    a function of parameters as in `Process`, or ``"*"`` for the rest of its row.
    Parameters in one row share a multinomial logit against
    ``"*"``. A state with no row stays as it is.

    Parameters
    ----------
    data : CaptureHistories or pandas.DataFrame
        Histories of events.
    initial : dict
        The chance of each state at an animal's first capture.
    transition : sequence of dict
        The matrices that act in turn over each interval.
    observation : sequence of dict
        The matrices that lead from a state to an event of the data, or to ``"0"``. The state
        ``"dead"`` leads to ``"0"`` unless it has a row. A first capture is conditional on not
        being ``"0"``.
    formulas : dict, optional
        A formula for each parameter that is not constant. It sees its cell's row as ``state`` and
        its column as ``to``; in `initial`, both are the column.
    per_time : sequence of str, optional
        The parameters that are raised to the interval's length; by default ``phi``.
    link : str or dict, default "logit"
        The link of every parameter that has its rows to itself, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import bayescr as cr
    >>> model = cr.Multievent(
    ...     cr.read(["1100", "1010", "0111", "1000"]),
    ...     initial={"new": "tau", "resident": "*"},
    ...     transition=[{"new": {"dead": 1}, "resident": {"resident": "phi", "dead": "*"}}],
    ...     observation=[{"new": {"1": 1}, "resident": {"1": "p", "0": "*"}}],
    ... )
    >>> round(model.log_likelihood({"tau": 0.5, "phi": 0.5, "p": 0.5}), 3)
    -9.852
    """

    title = "multievent"
    citations = ("pradel2005",)

    def __init__(
        self,
        data: CaptureHistories | pd.DataFrame,
        initial: Mapping[str, Cell],
        transition: Sequence[Matrix],
        observation: Sequence[Matrix],
        formulas: Mapping[str, str] | None = None,
        *,
        per_time: Sequence[str] | None = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        if not isinstance(initial, Mapping) or not isinstance(formulas, Mapping | None):
            raise ModelError(
                "initial and formulas must be dicts, such as {'A': 'pi', 'B': '*'}.",
                code="bad-argument",
            )
        process = Process(initial, transition, observation)
        if per_time is not None:
            process = replace(process, per_time=per_time)
        effects = parts.parameter_effects(process)
        # A process accepts a missing phi, which is its default. Here the user has named it.
        if per_time is not None and "phi" in cells.as_list(per_time) and not effects.get("phi"):
            changing = [name for name in effects if effects[name]]
            raise ModelError(
                unknown("parameter of transition", "phi", changing),
                code="unknown-name",
                place="per_time",
            )
        titles = {name: _TITLES[name] for name in effects if name in _TITLES}
        if effects.get("phi") == {"leaving"}:  # The matrices decide its meaning, not its name.
            titles["phi"] = "Mortality"
        super().__init__(
            data,
            replace(process, titles=titles),
            formulas,
            observation=parts.Captures(m_arrays=False),
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
