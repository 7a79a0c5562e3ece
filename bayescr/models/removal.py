"""The removal method, or depletion (Zippin 1956), with effort and many sites."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayescr import parts
from bayescr.data import cells
from bayescr.data.histories import CaptureHistories
from bayescr.errors import ModelError
from bayescr.models.arguments import Accept, Fixed, GivenPriors, GivenSeries
from bayescr.models.base import Model
from bayescr.parts import Process

# An animal stays until it is caught, which on each pass has the probability p.
_REMOVAL = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": 1}}],
    observation=[{"alive": {"1": "p", "0": "*"}}],
    per_time=(),
    titles={"p": "Capture probability"},
    cell_variables=False,
)


def _with_effort(series: GivenSeries | None, effort: Sequence[object]) -> GivenSeries:
    """Add the effort of each pass to the user's time covariates."""
    if not isinstance(series, Mapping | None):
        raise ModelError(
            "With a list of efforts, time_covariates must be a dict. Or give effort the name of "
            "one of their columns.",
            code="bad-argument",
        )
    return {**(series or {}), "effort": list(effort)}


class Removal(Model):
    """The size of a closed population, from the fall in the catches as animals are removed.

    Parameters
    ----------
    catches : sequence, dict, pandas.DataFrame or CaptureHistories
        The catch of each pass; such a list for each site; or a table with the columns ``site``,
        ``pass`` and ``catch``, whose other columns are covariates of a site or of a pass.
    p : str, default "~1"
        A formula for capture on one pass, in which ``time`` is the pass. ``(1|site)`` lets sites
        differ, and still learn from each other.
    by : str or sequence of str, optional
        Columns, beside any ``site``, whose levels each get their own abundance.
    effort : str or sequence of float, optional
        A column of the table, or the effort of each pass. Capture is then 1 - exp(-k * effort),
        and the formula is for the log of the catchability k.
    form : {"conditional", "full"}, default "conditional"
        As for `Closed`. The full form is Zippin's and Moran's estimate.
    link : {"logit", "probit", "cloglog"}, optional
        The link of capture: "logit" by default, and always "cloglog" with `effort`.
    priors, time_covariates, fixed, accept
        As for `Model`.

    Examples
    --------
    >>> import bayescr as cr
    >>> cr.Removal([45, 11, 18, 8], form="full").mle().abundance()["estimate"].round(1).tolist()
    [90.6]
    """

    title = "removal"
    citations = ("zippin1956",)

    def __init__(
        self,
        catches: Sequence[Any] | Mapping[Any, Any] | pd.DataFrame | CaptureHistories,
        p: str = "~1",
        by: str | Sequence[str] | None = None,
        *,
        effort: str | Sequence[float] | None = None,
        form: str = "conditional",
        link: str | None = None,
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        formula = p
        variable = effort if isinstance(effort, str) else None
        if effort is not None:
            if link not in (None, "cloglog", "hazard"):
                raise ModelError(
                    "With effort, capture is 1 - exp(-k * effort), which is the cloglog link. "
                    "Leave out link, or put the effort in the formula instead.",
                    code="bad-argument",
                )
            if variable is None:
                variable = "effort"
                time_covariates = _with_effort(time_covariates, effort)
            # A term whose coefficient is fixed at 1 is an offset.
            formula = f"{p} + log({variable})"
            fixed = {**(fixed or {}), f"p.log({variable})": 1}
            link = "cloglog"
        observation = parts.Removals(by, variable)
        data = observation.data_from(catches, "Removal")
        sites = ["site"] if "site" in data.frame else []
        groups = list(dict.fromkeys([*sites, *cells.as_list(by or [])]))
        super().__init__(
            data,
            _REMOVAL,
            {"p": formula},
            entry=parts.ClosedPopulation(groups or None, form, covariates_of_groups=True),
            observation=observation,
            unknowns=[parts.IndividualEffects("p")],
            link=link or "logit",
            priors=priors,
            time_covariates=time_covariates,
            fixed=fixed,
            accept=accept,
        )
