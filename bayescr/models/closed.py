"""Closed populations (Otis et al. 1978; Huggins 1989)."""

from collections.abc import Sequence

import pandas as pd

from bayescr import parts
from bayescr.data.histories import CaptureHistories
from bayescr.errors import ModelError
from bayescr.models.arguments import (
    Accept,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model
from bayescr.parts import Process

# Every animal is there throughout, and is caught on each occasion with probability p.
_CLOSED = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": 1}}],
    observation=[{"alive": {"1": "p", "0": "*"}}],
    per_time=(),
    titles={"p": "Capture probability"},
    cell_variables=False,
)


class Closed(Model):
    """The size of a population that neither gains nor loses animals during the study.

    Parameters
    ----------
    data : CaptureHistories or pandas.DataFrame
        The captures.
    p : str, default "~1"
        A formula for capture. ``marked`` is 1 once the animal has been caught, and ``(1|id)``
        gives each animal a normal effect of its own, which is integrated out.
    by : str or sequence of str, optional
        Columns whose levels each get their own abundance.
    form : {"conditional", "full"}, default "conditional"
        The likelihood that `mle` maximises. The full one has the log of the number never caught as
        a coefficient, ``N.(Intercept)``, and allows no covariate of an animal but those in `by`.
    classes : int, default 1
        The number of classes (Pledger 2000), which the formula sees as ``mixture``. They come out
        in order of rising capture.
    pi : str, optional
        A formula for the classes' shares of the population; constant by default.
    link : str or dict, default "logit"
        The link of capture, as for `Model`.
    priors, time_covariates, fixed, accept
        As for `Model`.

    Notes
    -----
    The posterior has a 1/N prior on each group's size, and is the same for both forms.

    Examples
    --------
    >>> import pandas as pd, bayescr as cr
    >>> data = pd.DataFrame({"ch": ["10", "01", "11"], "freq": [40, 20, 10]})
    >>> cr.Closed(data, "~ time").mle().abundance()["estimate"].round().tolist()
    [150.0]
    """

    title = "closed-population"
    citations = ("otis1978", "huggins1989")

    def __init__(
        self,
        data: CaptureHistories | pd.DataFrame,
        p: str = "~1",
        by: str | Sequence[str] | None = None,
        *,
        form: str = "conditional",
        classes: int = 1,
        pi: OptionalFormula = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        data = parts.Sessions().data_from(data, "Closed")
        if len(data.sessions) > 1:
            raise ModelError(
                f"These data have {len(data.sessions)} sessions, between which the population is "
                "open. Use RobustDesign, or read one session alone.",
                code="wrong-kind-of-data",
            )
        if data.n_occasions < 2:
            raise ModelError(
                "Closed needs two occasions or more, but these data have one.",
                code="too-few-occasions",
            )
        formulas = {"p": p}
        if pi is not None:
            formulas["pi"] = pi
        super().__init__(
            data,
            _CLOSED,
            formulas,
            entry=parts.ClosedPopulation(by, form),
            observation=parts.Sessions(),
            unknowns=[parts.Classes(classes), parts.IndividualEffects("p")],
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            fixed=fixed,
            accept=accept,
        )
