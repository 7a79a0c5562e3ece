"""The Jolly-Seber model in its POPAN form (Schwarz and Arnason 1996), with or without states."""

from collections.abc import Sequence
from dataclasses import replace

from bayescr import parts
from bayescr.data.histories import CaptureHistories
from bayescr.errors import ModelError
from bayescr.models.arguments import (
    Accept,
    AgeBins,
    AgeClasses,
    Cell,
    Fixed,
    GivenLinks,
    GivenPriors,
    GivenSeries,
    OptionalFormula,
)
from bayescr.models.base import Model
from bayescr.parts import Process

# A share pent of the super-population enters alive before each occasion. From then on an animal is
# caught with probability p on each occasion, and survives each interval with probability phi.
_POPAN = Process(
    initial={"alive": 1},
    transition=[{"alive": {"alive": "phi", "dead": "*"}}],
    observation=[{"alive": {"1": "p", "0": "*"}}],
    titles={"phi": "Apparent survival", "p": "Capture probability"},
    cell_variables=False,
)


def _with_states(states: list[str]) -> Process:
    """A share pi of the super-population enters in each state, and then moves as in Multistate."""
    process = parts.multistate_process(states)
    first, *others = states
    initial: dict[str, Cell] = {first: ("*", {"state": first})}
    initial |= {state: ("pi", {"state": state}) for state in others}
    titles = {**process.titles, **_POPAN.titles, "pi": "Share that enters in the state"}
    return replace(process, initial=initial, titles=titles)


class JollySeber(Model):
    """Abundance, recruitment and survival, by the POPAN model.

    Parameters
    ----------
    data : CaptureHistories
        The captures, with or without states.
    phi, p, pent : str, default "~1"
        Formulas for survival per unit of time, capture on every occasion, and entry. Entry has a
        multinomial logit link against the first occasion, and is labelled by the occasion at which
        the new animals are first present.
    by : str or sequence of str, optional
        Columns whose levels each have their own super-population. A formula can use only these
        columns, time and any ``state``.
    psi : str, optional
        With states: the formula for the moves, as for `Multistate`.
    pi : str, optional
        With states: a formula for the share of the super-population that enters in each ``state``,
        against the first. By default each has its own. `pent` then shares out each state's animals.
    link : str or dict, default "logit"
        The link of survival and capture, as for `Model`.
    priors, time_covariates, age_bins, age_classes, fixed, accept
        As for `Model`.

    Notes
    -----
    The posterior has a 1/N prior on each super-population, which sums out exactly. The
    maximum-likelihood fit has a coefficient ``N.(Intercept)``, or one for each group: the log of
    the number never caught. `log_likelihood` sums N out unless it is given those labels. With
    states there are no such labels: the likelihood is conditional on being caught, as in MARK.
    """

    title = "Jolly-Seber (POPAN)"
    citations: tuple[str, ...] = ("schwarz1996",)

    def __init__(
        self,
        data: CaptureHistories,
        phi: str = "~1",
        p: str = "~1",
        pent: str = "~1",
        by: str | Sequence[str] | None = None,
        *,
        psi: OptionalFormula = None,
        pi: OptionalFormula = None,
        link: GivenLinks = "logit",
        priors: GivenPriors = None,
        time_covariates: GivenSeries | None = None,
        age_bins: AgeBins = None,
        age_classes: AgeClasses = None,
        fixed: Fixed = None,
        accept: Accept = None,
    ) -> None:
        observation = parts.Captures(m_arrays=False)
        given = observation.data_from(data, "JollySeber")
        assert isinstance(given, CaptureHistories)
        process = _POPAN
        formulas = {"phi": phi, "p": p, "pent": pent}
        if len(given.states) > 1:
            process = _with_states(given.states)
            self.title = "multistate Jolly-Seber"
            self.citations = (*self.citations, "dupuis2007")
            formulas["psi"] = psi or "~ 0 + state:to"
            formulas["pi"] = pi or ("~ 0 + state" if len(given.states) > 2 else "~1")
        elif psi is not None or pi is not None:
            raise ModelError(
                "psi and pi describe several states, but these data have one. Leave them out, or "
                "read the data with their states.",
                code="bad-argument",
            )
        super().__init__(
            given,
            process,
            formulas,
            entry=parts.SuperPopulation(by),
            observation=observation,
            link=link,
            priors=priors,
            time_covariates=time_covariates,
            age_bins=age_bins,
            age_classes=age_classes,
            fixed=fixed,
            accept=accept,
        )
