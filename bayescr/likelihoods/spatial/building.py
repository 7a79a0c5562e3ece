"""The steps that build a spatial model.

1. The arguments are checked, and the study's scales are measured.
2. The masks are laid out, at the resolution that the options give or else at a first choice.
3. The formulas give the design, and the detections are laid out for the kernel.

The centres are fixed within a session. Centres that survive, enter and move would be a process
whose states are cells, with these masks, layers and contacts as its observation.
"""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr._display import label
from bayescr.data import cells
from bayescr.data.base import plain_columns
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.design.covariates.time_covariates import checked_time_covariates
from bayescr.design.formulas.formula import Formula
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError, listing, quoted, unknown
from bayescr.findings.record import Finding, Remedy
from bayescr.io.spatial.mask import Mask
from bayescr.likelihoods.building import BuiltModel, Specification
from bayescr.likelihoods.spatial import resolution
from bayescr.likelihoods.spatial.answers.parameters import SpatialParameters
from bayescr.likelihoods.spatial.design import SpatialDesign
from bayescr.likelihoods.spatial.landscape import Landscape
from bayescr.likelihoods.spatial.likelihood import SpatialLikelihood
from bayescr.likelihoods.spatial.model import SpatialModel
from bayescr.likelihoods.spatial.scales import Scales
from bayescr.likelihoods.spatial.settings import DENSITY, Settings, curve_named
from bayescr.likelihoods.unknowns import Classes
from bayescr.protocol.space import AreaUnit

_FORMS = ("full", "conditional")
_DENSITY_LINKS = ("log", "identity")


def build(data: SpatialCaptures, settings: Settings, model: Specification) -> BuiltModel:
    """Build the design and the likelihood."""
    scales = Scales.of(data, settings)
    landscape = Landscape(settings.mask, data)
    chosen = settings.options.mask_resolution
    if chosen is None:
        names = Formula(settings.formulas.get(DENSITY, "~1"), DENSITY).variables
        grain = landscape.grain(names)
        sigmas = scales.sigma, scales.sigma
        chosen = resolution.resolution_for(settings.mask, settings.curve, scales, sigmas, grain)
    lattices = resolution.lattices_of(landscape, data, chosen)
    design = SpatialDesign(data, settings, scales, landscape, lattices)
    spatial = SpatialModel(design, chosen)
    parameters = SpatialParameters(spatial)
    return BuiltModel(
        design=design.design,
        parameters=parameters,
        likelihoods=[SpatialLikelihood(spatial, parameters)],
        doubts=[*design.design.findings, *design.population.doubts, *_doubts(design)],
        purpose=DENSITY,
        time_covariates=None if model.time_covariates is None else settings.time_covariates,
    )


def settings_of(
    data: SpatialCaptures,
    model: Specification,
    options: BuildOptions,
    *,
    curve: object,
    mask: object,
    classes: int,
    form: str,
    by: object,
    per: str,
    session_covariates: object,
) -> Settings:
    """Check a model's arguments, with those of its `ActivityCentres`."""
    if form not in _FORMS:
        raise ModelError(unknown("form", form, _FORMS), code="unknown-name")
    is_linear = _is_density_linear(model.link)
    if form == "conditional":
        _check_conditional(data, model.formulas, is_linear)
    return Settings(
        formulas=model.formulas,
        curve=curve_named(curve),
        mask=_checked_mask(mask),
        classes=Classes(classes).number,
        by=() if by is None else tuple(cells.as_list(by)),
        is_conditional=form == "conditional",
        is_density_linear=is_linear,
        per=AreaUnit.named(per),
        session_covariates=_checked_session_covariates(session_covariates, data),
        time_covariates=checked_time_covariates(model.time_covariates, data.times, ["session"]),
        priors=model.priors,
        fixed=model.fixed,
        options=options,
    )


def _checked_mask(given: object) -> Mask:
    """Return a mask, which may be given as the dict of its arguments."""
    if isinstance(given, Mapping):
        arguments = {name: value for name, value in given.items() if name != "part"}
        choices = ["buffer", "spacing", "habitat", "covariates", "points", "sheet"]
        for name in arguments:
            if name not in choices:
                message = unknown("argument", name, choices)
                raise ModelError(message, code="unknown-name", place="mask")
        if any(_names_a_file(name, source) for name, source in arguments.items()):
            raise ModelError(
                "a dict cannot name a file. Give a bayescr.Mask, which reads it.",
                code="bad-argument",
                place="mask",
            )
        return Mask(**arguments)
    if not isinstance(given, Mask | None):
        raise ModelError(
            f"mask is {quoted(given)}. Give a bayescr.Mask, as in Mask(buffer=100), or "
            "Mask(points=...) for a file or a table of cells.",
            code="bad-argument",
        )
    return given or Mask()


def _names_a_file(name: str, source: object) -> bool:
    """Say whether an argument would make `Mask` open a file, as a saved fit must never do."""
    if name == "covariates" and isinstance(source, Mapping):
        is_layer = set(source) == {"table", "crs"}
        source = [source["table"]] if is_layer else list(source.values())
    if name == "covariates" and isinstance(source, list | tuple):
        return any(_names_a_file(name, each) for each in source)
    return name in ("habitat", "covariates", "points") and isinstance(source, str | os.PathLike)


def _is_density_linear(link: object) -> bool:
    """Read the argument `link`, in which only that of density can be chosen."""
    if link == "logit":  # The default of every model.
        return False
    if not isinstance(link, Mapping) or set(link) - {DENSITY}:
        raise ModelError(
            f"only the link of {DENSITY} can be chosen, as in {{'D': 'identity'}}. That of g0 "
            "follows from the curve.",
            code="bad-argument",
            place="link",
        )
    name = link.get(DENSITY, "log")
    if name not in _DENSITY_LINKS:
        raise ModelError(unknown("link", name, _DENSITY_LINKS), code="unknown-name")
    return name == "identity"


def _check_conditional(data: SpatialCaptures, formulas: Mapping[str, str], is_linear: bool) -> None:
    if Formula(formulas.get(DENSITY, "~1"), DENSITY).text != "~ 1" or is_linear:
        raise ModelError(
            "The conditional form derives one density for each session, which has no formula or "
            "link. Leave those out, or pass ",
            Remedy(form="full"),
            ".",
            code="bad-argument",
        )
    empty = [survey.label for survey in data.surveys if not survey.n_animals]
    if empty and data.n_animals:
        raise ModelError(
            f"No animal was detected in session {listing(empty)}, so the conditional form cannot "
            "derive its density. Pass ",
            Remedy(form="full"),
            ".",
            code="session-without-animals",
        )


def _checked_session_covariates(given: object, data: SpatialCaptures) -> pd.DataFrame:
    """Return a row for each session, from lists in their order or from values by their labels."""
    sessions = list(map(label, data.sessions))
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index("session") if "session" in given else given).items())
    if not isinstance(given, Mapping | None):
        raise ModelError(
            "session_covariates must be a dict, such as {'rain': [3, 5]}, or a data frame with a "
            "column session.",
            code="bad-argument",
        )
    columns = {}
    for name, values in (given or {}).items():
        if isinstance(values, Mapping | pd.Series):
            by_label = {label(session): value for session, value in values.items()}
            values = [by_label.get(session) for session in sessions]
        if np.ndim(values) != 1 or len(values) != len(sessions) or pd.isna(list(values)).any():
            raise ModelError(
                f"give a value for each of the sessions {listing(sessions)}: as a list in that "
                "order, or by their labels.",
                code="bad-time-covariate",
                place=f"session_covariates[{name!r}]",
            )
        if name in ("session", "Session", "time", "Time"):
            raise ModelError(
                f"{name} is a built-in variable. Rename it.",
                code="ambiguous-variable",
                place="session_covariates",
            )
        columns[name] = list(values)
    return plain_columns(pd.DataFrame(columns, index=range(len(sessions))))


def _doubts(design: SpatialDesign) -> list[Finding]:
    found = []
    if design.data.kind == "single":
        doubt = Finding(
            "Single-catch traps have no likelihood of their own, and are fitted as multi-catch "
            "ones. g0 is then too low. Density is little affected, unless most traps are full.",
            code="single-as-multi",
        )
        found.append(doubt)
    outside = []
    for survey, lattice in zip(design.data.surveys, design.lattices, strict=True):
        gaps = np.linalg.norm(lattice.xy[lattice.nearest(survey.xy)] - survey.xy, axis=1)
        outside.append(gaps > 2 * lattice.spacing)
    share = np.concatenate(outside).mean()
    if share > 0.2:
        doubt = Finding(
            f"{share:.0%} of the detectors lie well outside the mask, where no animal can have its "
            "centre. Check that the habitat is what is inside the polygons, and is in the same "
            "coordinates.",
            code="detectors-outside-mask",
        )
        found.append(doubt)
    return found
