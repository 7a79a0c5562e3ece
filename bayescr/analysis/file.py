"""Read and check a TOML analysis file."""

import inspect
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bayescr import datasets, limits
from bayescr.analysis import spatial
from bayescr.data import cells
from bayescr.data.base import Data
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.errors import DataError, ModelError, quoted, unknown
from bayescr.io.arguments.options import Options
from bayescr.io.building.build import Result
from bayescr.io.formats.text import decode, file_bytes
from bayescr.io.reader import read
from bayescr.io.time_covariates import read_time_covariates
from bayescr.models.base import Model, made
from bayescr.models.combined.kinds import COMBINED
from bayescr.models.registry import argument_names, built_in
from bayescr.selection.sets import METHODS, SAMPLER_OPTIONS, fitting_task, formula_grid

FORMAT_VERSION = 1
PUBLISHED = ("mean", "sd", "lower", "median", "upper", "estimate", "se")
_SAMPLER = ("method", *SAMPLER_OPTIONS)
_DATA_FOLDER = "$BAYESCR_DATA/"
# As tomllib gives it, with values that are not yet checked.
type Table = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """One model to fit, how, and the published values to set beside it."""

    model: Model
    method: str | None
    options: dict[str, object]
    published: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Analysis:
    """A checked analysis file."""

    title: str
    data: Data
    entries: dict[str, Entry]
    source: str


def _table(value: object, place: str, keys: Sequence[str] | None = None) -> Table:
    """Return a copy of a TOML table, refusing any other value, and any key not among `keys`."""
    if not isinstance(value, dict):
        raise ModelError(
            f"{place} must be a table, written under its own [heading].", code="bad-analysis-file"
        )
    for key in value:
        if keys is not None and key not in keys:
            raise ModelError(unknown("key", key, keys), code="unknown-name", place=place)
    return dict(value)


def _dotted(table: Table, is_leaf: Callable[[object], bool]) -> Table:
    """Rejoin labels such as phi.Flood, which TOML reads as nested tables unless they are quoted."""
    flat = {}
    for key, value in table.items():
        if is_leaf(value):
            flat[key] = value
        else:
            flat |= {f"{key}.{rest}": leaf for rest, leaf in _dotted(value, is_leaf).items()}
    return flat


def _toml(path: Path) -> Table:
    """Parse a TOML file, in any encoding that data files may have."""
    raw = file_bytes(path)
    limits.check(len(raw), 16 * 2**20, f"{path.name}: bytes", "Is it an analysis file?", DataError)
    try:
        return tomllib.loads(decode(raw, Options(path.name, {})) + "\n")
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(
            f"{path.name} is not valid TOML: {error}. Correct that line.", code="bad-analysis-file"
        ) from None


def read_process(path: Path) -> Table:
    """Read the matrices of a multievent model, written as in an analysis file."""
    return _table(_toml(path), path.name, ("initial", "transition", "observation", "per_time"))


def read_analysis(path: Path) -> Analysis:
    """Read the file and its data, and make every model, so that mistakes show early."""
    content = _toml(path)
    _check_format(content.get("format"), path)
    keys = ("format", "title", "published_by", "c_hat", "data", "sampler", "defaults", "models")
    _table(content, path.name, keys)
    sampler = _table(content.get("sampler", {}), f"{path.name} [sampler]", _SAMPLER)
    kinds = [*built_in().values(), *COMBINED.values()]
    every = dict.fromkeys(name for model in kinds for name in argument_names(model))
    defaults = _table(content.get("defaults", {}), f"{path.name} [defaults]", ["model", *every])
    models = _table(content.get("models", {}), f"{path.name} [models]")
    if not models:
        raise ModelError(
            f"{path.name} has no models. Add a table such as [models.constant].",
            code="bad-analysis-file",
        )
    c_hat = content.get("c_hat")
    if c_hat is not None:
        sampler["c_hat"] = c_hat
    data: Any = _data_or_sets(content.get("data", {}), path)
    entries: dict[str, Entry] = {}
    for name, own in models.items():
        place = f"{path.name} [models.{name}]"
        settings = sampler | defaults | _table(own, place)
        series = settings.get("time_covariates")
        if isinstance(series, str):
            settings["time_covariates"] = read_time_covariates(path.parent / series)
        if isinstance(settings.get("mask"), dict):
            find = partial(_file, beside=path.parent)
            settings["mask"] = spatial.mask_from(settings["mask"], find, f"{place} mask")
        found = _entries(name, settings, data, place)
        if set(found) & set(entries):
            raise ModelError(
                f"{place} repeats the name of another model. Rename it.", code="bad-analysis-file"
            )
        entries |= found
        data = next(iter(found.values())).model.data
    title = str(content.get("title", path.stem))
    source = str(content.get("published_by", "published"))
    return Analysis(title, data, entries, source)


def _files(given: object, beside: Path) -> list[Path] | None:
    """Find the file or files that a key names, or return None if it is not text."""
    names = cells.as_list(given) if isinstance(given, list | str) else []
    if not names or not all(isinstance(name, str) for name in names):
        return None
    return [_file(name, beside) for name in names]


def _file(name: str, beside: Path) -> Path:
    if not name.startswith(_DATA_FOLDER):
        return beside / os.path.expanduser(name)
    data = Path(os.environ["BAYESCR_DATA"]).resolve() if os.environ.get("BAYESCR_DATA") else beside
    return data / name.removeprefix(_DATA_FOLDER)


def _data_or_sets(table: object, path: Path, heading: str = "data") -> object:
    """Read the table ``[data]``, or several such as ``[data.live]`` and ``[data.dead]``."""
    place = f"{path.name} [{heading}]"
    keys = _table(table, place)
    if keys and all(isinstance(own, dict) for own in keys.values()):
        return {name: _data_or_sets(own, path, f"{heading}.{name}") for name, own in keys.items()}
    if "table" not in keys:
        return _data(keys, path, place)
    files = _files(_table(keys, place, ["table"])["table"], path.parent)
    if files is None or len(files) > 1:
        raise ModelError('write table = "your file".', code="bad-analysis-file", place=place)
    return read_time_covariates(files[0])


def _data(table: object, path: Path, place: str) -> Result:
    """Read the data that one table of the analysis file at `path` describes."""
    known = list(inspect.signature(read).parameters)
    options = _table(table, place, ["dataset", *known, *spatial.READING_OPTIONS])
    if "dataset" in options:
        name = options.pop("dataset")
        if name not in datasets.__all__:
            raise ModelError(
                unknown("dataset", name, datasets.__all__), code="unknown-name", place=place
            )
        if options:
            raise ModelError(
                f"dataset takes no other keys. Remove {next(iter(options))}.",
                code="bad-analysis-file",
                place=place,
            )
        return getattr(datasets, name)()
    files = _files(options.pop("path", None), path.parent)
    if files is None:
        raise ModelError(
            f'{place} needs path = "your file", or dataset = "pintail".', code="bad-analysis-file"
        )
    for key in options.keys() & {"recoveries", "detectors"}:
        options[key] = _files(options[key], path.parent)
        if options[key] is None:
            raise ModelError(f'write {key} = "your file".', code="bad-analysis-file", place=place)
    try:
        if spatial.is_spatial(files, options):
            return spatial.read_study(files, options)
        spatial.refuse_spatial_options(options, known)
        return read(files, **options)
    except (TypeError, AttributeError) as error:
        raise DataError(
            f"a value has the wrong type ({error}). See help(bayescr.read).",
            code="bad-analysis-file",
            place=place,
        ) from None


def _entries(name: str, settings: Table, data: Result | Data, place: str) -> dict[str, Entry]:
    """Make the models of one ``[models.NAME]`` table: several if it has lists of formulas."""
    model = model_named(settings.get("model"), data, place)
    _table(settings, place, ["model", *argument_names(model), *_SAMPLER, "published"])
    settings.pop("model", None)
    method = settings.pop("method", None)
    if method not in (None, *METHODS):
        raise ModelError(unknown("method", method, METHODS), code="unknown-name", place=place)
    options = {key: settings.pop(key) for key in SAMPLER_OPTIONS if key in settings}
    published = _dotted(
        _table(settings.pop("published", {}), f"{place} published"),
        lambda value: (
            not isinstance(value, dict) or not any(isinstance(v, dict) for v in value.values())
        ),
    )
    if isinstance(settings.get("priors"), dict):
        settings["priors"] = _dotted(settings["priors"], lambda value: not isinstance(value, dict))
    for recipe in _table(settings.get("models", {}), f"{place} models").values():
        if isinstance(recipe, dict) and isinstance(recipe.get("priors"), dict):
            recipe["priors"] = _dotted(recipe["priors"], lambda value: not isinstance(value, dict))
    grid = formula_grid(model, settings, data)
    entries = {}
    for formulas, arguments in grid.items():
        try:
            built = made(model, data, arguments)
            fitting_task(built, method, options)
        except (ModelError, DataError) as error:
            raise error.placed_in(place) from None
        _check_published(published, built, f"{place} published")
        entries[name if len(grid) == 1 else f"{name} {formulas}"] = Entry(
            built, method, options, published
        )
        data = built.data
    return entries


def model_named(name: object, data: Result | Data, place: str) -> type[Model]:
    """Find a model class, allowing for case; without a name, the usual one for the data."""
    has_several_sets = isinstance(data, Mapping)
    kinds = COMBINED if has_several_sets else built_in()
    if name is None:
        name = "Joint" if has_several_sets else _usual_model(data, place)
    folded = {key.lower(): model for key, model in kinds.items()}
    wanted = str(name).lower().replace("-", "").replace("_", "")
    if wanted not in folded:
        message = unknown("model", name, kinds)
        if wanted in map(str.lower, COMBINED):
            message = (
                f"{name} takes several sets of data. Give each a table in an analysis file, as in "
                "[data.live] and [data.dead]."
            )
        raise ModelError(message, code="unknown-name", place=place)
    return folded[wanted]


def _usual_model(data: Result | Data, place: str) -> str:
    """Name the model that these data are usually fitted with."""
    if isinstance(data, SpatialCaptures):
        return "Spatial"
    if isinstance(data, CaptureHistories | LiveDeadHistories) and data.states:
        return "Multistate"
    if isinstance(data, LiveDeadHistories):
        raise ModelError(
            "these histories could be live recaptures with dead recoveries, or known fates. Name "
            "the model: LiveDead or KnownFate.",
            code="which-model",
            place=place,
        )
    if isinstance(data, CaptureHistories) and data.sessions:
        return "RobustDesign" if data.sessions[1:] else "Closed"
    return {"Recoveries": "BandRecovery", "Nests": "NestSurvival"}.get(type(data).__name__, "CJS")


def _check_published(published: Table, model: Model, place: str) -> None:
    """Refuse published values for labels that the model lacks, or that are not numbers."""
    labels = list(dict.fromkeys(model.problem.design.reported_labels + model.problem.labels))
    for label, values in published.items():
        if label not in labels:
            raise ModelError(unknown("label", label, labels), code="unknown-name", place=place)
        for value in _table(values, f"{place} {label}", PUBLISHED).values():
            if not isinstance(value, int | float):
                raise ModelError(
                    f"{quoted(value)} is not a number. Remove the quotes.",
                    code="bad-analysis-file",
                    place=f"{place} {label}",
                )


def _check_format(version: object, path: Path) -> None:
    """Refuse a file whose ``format`` is not one that this release reads."""
    if isinstance(version, str) and version.strip().isdigit():
        raise DataError(
            f"format is text. Remove the quotes: format = {version}",
            code="analysis-format",
            place=path.name,
        )
    if type(version) is int and 1 <= version <= FORMAT_VERSION:
        return
    remedy = f"Begin it with the line: format = {FORMAT_VERSION}"
    if type(version) is int and version > FORMAT_VERSION:
        remedy = "Upgrade bayescr."
    raise DataError(
        f"{path.name} has format {version}, which this bayescr cannot read. {remedy}",
        code="analysis-format",
    )
