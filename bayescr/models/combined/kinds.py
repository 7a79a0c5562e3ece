"""The models that are made of others, by the names under which files know them."""

from bayescr.models.base import Model
from bayescr.models.combined.integrated import Integrated
from bayescr.models.combined.joint import Joint

COMBINED: dict[str, type[Model]] = {"Joint": Joint, "Integrated": Integrated}
