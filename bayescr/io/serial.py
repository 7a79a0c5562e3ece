"""Data objects, findings and model arguments as JSON, exactly and without pickle."""

import json
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from bayescr.data.base import Data, arguments_of, with_readings
from bayescr.data.counts import MArray, Recoveries
from bayescr.data.histories import CaptureHistories
from bayescr.data.live_dead import LiveDeadHistories
from bayescr.data.nests import Nests
from bayescr.data.readings import Reading
from bayescr.data.several.sets import DataSets
from bayescr.data.several.surveys import PopulationCounts, Productivity
from bayescr.data.spatial.captures import SpatialCaptures
from bayescr.data.statistics import SummaryStatistics
from bayescr.findings.record import Argument, Finding, Remedy
from bayescr.io.arguments.advice import AbridgedRemedy

_KINDS: dict[str, Callable[..., Data]] = {
    kind.__name__: kind
    for kind in (
        CaptureHistories,
        LiveDeadHistories,
        MArray,
        Nests,
        Recoveries,
        SpatialCaptures,
        SummaryStatistics,
    )
}
_KINDS |= {kind.__name__: kind for kind in (PopulationCounts, Productivity)}


def _column(column: pd.Series) -> dict[str, object]:
    if column.dtype == "category":
        levels = column.cat.categories.tolist()
        codes = column.cat.codes.tolist()
        return {"levels": levels, "values": codes, "ordered": column.cat.ordered}
    return {"type": str(column.dtype), "values": column.tolist()}


def _encode_finding(finding: Finding) -> dict[str, object]:
    """Write a finding piece by piece, so that its remedies stay values."""
    pieces: list[object] = []
    for piece in finding.pieces:
        if isinstance(piece, AbridgedRemedy):
            pieces.append({"$abridged": piece.text, "arguments": _encode(piece.arguments)})
        elif isinstance(piece, Remedy):
            pieces.append({"$remedy": _encode(piece.arguments)})
        elif isinstance(piece, Argument):
            pieces.append({"$argument": piece.name})
        else:
            pieces.append(piece)
    fields = {"code": finding.code, "place": finding.place, "accepted": finding.accepted}
    return {"$finding": pieces, **fields}


def _decode_finding(value: dict[str, Any]) -> Finding | Remedy | Argument:
    """Make a finding again, or one of its pieces."""
    if "$remedy" in value:
        return Remedy(**value["$remedy"])
    if "$abridged" in value:
        return AbridgedRemedy(value["$abridged"], **value["arguments"])
    if "$argument" in value:
        return Argument(value["$argument"])
    finding = Finding(*value["$finding"], code=value["code"], place=value["place"])
    finding.accepted = value["accepted"]
    return finding


def _encode(value: object) -> object:
    """Turn a value into JSON's types. A key that begins with $ names any other type."""
    if isinstance(value, Finding):
        return _encode_finding(value)
    if isinstance(value, pd.DataFrame):
        columns = [[name, _column(column)] for name, column in value.items()]
        plain = value.index.equals(pd.RangeIndex(len(value)))
        return {"$frame": columns, "index": None if plain else value.index.tolist()}
    if isinstance(value, pd.Series):
        index = value.index.to_frame(index=False) if value.index.nlevels > 1 else value.index
        return {"$series": _encode(value.tolist()), "index": _encode(index)}
    if isinstance(value, pd.Interval):
        ends = [end if isinstance(end, Real) else str(end) for end in (value.left, value.right)]
        return {"$interval": _encode(ends), "closed": value.closed}
    if isinstance(value, Mapping):
        # As pairs, because JSON would turn keys such as years into text.
        return {"$dict": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray | np.generic | pd.Index | ExtensionArray):
        return value.tolist()
    return [_encode(item) for item in value] if isinstance(value, list | tuple | range) else value


def _decode(value: dict[str, Any]) -> object:
    """Undo `_encode` for one JSON object, whose members are already decoded."""
    if value.keys() & {"$finding", "$remedy", "$abridged", "$argument"}:
        return _decode_finding(value)
    if "$frame" in value:
        frame = pd.DataFrame(dict(value["$frame"]))
        return frame if value["index"] is None else frame.set_axis(value["index"])
    if "$series" in value:
        index = value["index"]
        grouped = isinstance(index, pd.DataFrame)
        return pd.Series(value["$series"], pd.MultiIndex.from_frame(index) if grouped else index)
    if "$interval" in value:
        ends = (pd.Timestamp(end) if isinstance(end, str) else end for end in value["$interval"])
        return pd.Interval(*ends, value["closed"])
    if "$dict" in value:
        return dict(value["$dict"])
    if "levels" in value:
        return pd.Categorical.from_codes(value["values"], value["levels"], value.get("ordered"))
    return pd.Series(value["values"], dtype=value["type"])


def to_json(value: object) -> str:
    """Write arguments."""
    return json.dumps(_encode(value), separators=(",", ":"))


def from_json(text: str) -> dict[str, Any]:
    """Read what `to_json` wrote."""
    return json.loads(text, object_hook=_decode)


def data_to_json(data: Data) -> str:
    """Write a data object."""
    if isinstance(data, DataSets):
        return to_json({"sets": {name: data_to_json(own) for name, own in data.items()}})
    saved: dict[str, object] = {"kind": type(data).__name__, "arguments": arguments_of(data)}
    if len(data.readings):
        saved["readings"] = data.readings.to_numpy().tolist()
    return to_json(saved)


def data_from_json(text: str) -> Data:
    """Read a data object, checking it as when it was first made."""
    saved = from_json(text)
    if "sets" in saved:
        return DataSets({name: data_from_json(own) for name, own in saved["sets"].items()})
    data = _KINDS[saved["kind"]](**saved["arguments"])
    return with_readings(data, [Reading(*row) for row in saved.get("readings", ())])
