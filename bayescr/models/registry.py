"""Find models by name. Every file in this folder is searched, so none needs listing here."""

import importlib
import inspect
import pkgutil
from functools import cache
from pathlib import Path

from bayescr._typing import FilePath
from bayescr.errors import DataError
from bayescr.models.arguments import OptionalFormula
from bayescr.models.base import KINDS, Model


@cache
def built_in() -> dict[str, type[Model]]:
    """Return bayescr's own models of one set of data. `combined` has those of several."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    folders = {name: kind.__module__.rpartition(".")[0] for name, kind in KINDS.items()}
    return {name: KINDS[name] for name in sorted(KINDS) if folders[name] == __package__}


def saved_kind(name: str, path: FilePath) -> type[Model]:
    """Return the class of a saved fit. Nothing that a file names is ever imported."""
    if kind := built_in().get(name, Model if name == "Model" else KINDS.get(name)):
        return kind
    raise DataError(
        f"{path} is a fit of the model {name}, which is not defined here. Define or import that "
        "class first, or upgrade bayescr.",
        code="model-not-defined",
    )


def argument_names(kind: type[Model]) -> list[str]:
    """Return what a model takes after its data."""
    _, _, *given = inspect.signature(kind.__init__).parameters.values()
    shared = inspect.signature(Model.__init__).parameters.values()
    passed_on = [p.name for p in shared if p.kind == p.KEYWORD_ONLY]
    return [n for p in given for n in (passed_on if p.kind == p.VAR_KEYWORD else [p.name])]


def formula_names(kind: type[Model]) -> dict[str, str | None]:
    """Return the arguments that are formulas, with their defaults."""
    return {
        p.name: p.default
        for p in inspect.signature(kind.__init__).parameters.values()
        if p.annotation is OptionalFormula or str(p.default).startswith("~")
    }
