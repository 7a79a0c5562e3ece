"""The part that makes a model spatial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.design.rules import BuildOptions
from bayescr.errors import ModelError
from bayescr.io.spatial.mask import Mask
from bayescr.likelihoods.building import BuiltModel, Specification, Structure


@dataclass(frozen=True)
class ActivityCentres(Structure):
    """Animals live about fixed centres, and a detector's chance of them falls with its distance.

    It takes the place of a model's process, entry and observation. The parameters are ``D``,
    ``g0``, ``sigma``, any ``z``, and the shares ``pi`` of any classes.

    Parameters
    ----------
    curve, mask, classes, form, by, per, session_covariates
        As for `bayescr.Spatial`.
    """

    curve: str | int = "HN"
    mask: Mask | Mapping[str, object] | None = None
    classes: int = 1
    form: str = "full"
    by: str | Sequence[str] | None = None
    per: str = "ha"
    session_covariates: Mapping[str, object] | pd.DataFrame | None = None

    def data_from(self, data: object, model: str) -> SpatialCaptures:
        """Refuse any data but spatial captures."""
        if not isinstance(data, SpatialCaptures):
            raise ModelError(
                f"{model} needs detections with the places of their detectors. Read them with "
                "bayescr.read_spatial.",
                code="wrong-kind-of-data",
            )
        return data

    def build(self, model: Specification, options: BuildOptions) -> BuiltModel:
        """Build the design and the likelihood."""
        # Every model imports the parts, and no other should wait for these.
        from bayescr.likelihoods.spatial import building

        data = self.data_from(model.data, model.name)
        return building.build(data, building.settings_of(data, model, options, **vars(self)), model)
