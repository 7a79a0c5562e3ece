"""From R's serialisation, in its versions 2 and 3, to objects.

The format is that of "Serialization Formats" in the manual *R Internals*. Each item opens with an
integer of flags, which holds its type. Code, environments and pointers are read past, so that the
data beside them can be used, and nothing of them is kept or run.

The package rdata is not used. In its version 1.1 it reads 5:1 as 5, 4, 3 and NA in
``as.character(x)`` as "nan", fails on a workspace that holds a glm, and cannot stop at a limit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayescr import limits
from bayescr._typing import Array
from bayescr.errors import DataError
from bayescr.io.formats.r.objects import NULL, RObject, character
from bayescr.io.formats.r.streams import INTEGER_NA, Stream

# R's numbers for its types.
_SYMBOL = 1
_PAIRLIST = 2
_ENVIRONMENT = 4
_STRING = 9
_LOGICAL = 10
_INTEGER = 13
_DOUBLE = 14
_COMPLEX = 15
_CHARACTER = 16
_LIST = 19
_EXPRESSION = 20
_BYTECODE = 21
_POINTER = 22
_WEAK_REFERENCE = 23
_RAW = 24
_S4 = 25
_COMPACT = 238
_REPEATED_CALL = 243
_CALL_TO_REPEAT = 244
_NULL = 254
_REFERENCE = 255
_PRIMITIVES = (7, 8)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253)
# The types that are chains of cells.
_CHAINS = {_PAIRLIST: "list", 3: "function", 5: "promise", 6: "call", 17: "arguments"}
_CALLS_WITH_ATTRIBUTES = (239, 240)
_BYTECODE_CALLS = (_PAIRLIST, 6, *_CALLS_WITH_ATTRIBUTES, _REPEATED_CALL, _CALL_TO_REPEAT)

_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN1 = 1 << 14
_IS_UTF8 = 1 << 15

_SAVE_LESS = "In R, save the one table that you need, with saveRDS."


class Unserialiser:
    """Reads the items of one file. A damaged file raises `ValueError`.

    Parameters
    ----------
    stream : Stream
        The bytes, after the header.
    source : str
        The file's name, for messages.
    decode : callable
        Decodes a string that does not state its own encoding.
    """

    def __init__(self, stream: Stream, source: str, decode: Callable[[bytes], str]) -> None:
        self.stream = stream
        self.source = source
        self.decode = decode
        self.references: list[RObject] = []
        self.n_objects = 0
        self.n_values = 0
        self.depth = 0

    def item(self, flags: int | None = None) -> RObject:
        """Read the next object, whose flags may have been read already."""
        if flags is None:
            flags = self.stream.integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return NULL
        if kind == _REFERENCE:
            return self.references[((flags >> 8) or self.stream.integer()) - 1]
        self._enter()
        if kind in _CHAINS:
            found = self._chain(flags)
        elif kind == _COMPACT:
            found = self._compact_vector()
        elif kind in (_SYMBOL, _ENVIRONMENT, *_NAMED_ENVIRONMENTS):
            found = self._shared(kind)
        else:
            found = self._vector(kind) if kind in _VECTORS else self._other(kind)
            if flags & _HAS_ATTRIBUTES:
                found = _with_attributes(found, self.item())
        self.depth -= 1
        return found

    def _enter(self) -> None:
        """Count one more object, one level further in."""
        self.depth += 1
        self.n_objects += 1
        self._check(self.depth, limits.R_NESTING, "objects within each other")
        self._check(self.n_objects, limits.R_OBJECTS, "objects")

    def _check(self, size: int, limit: int, what: str) -> None:
        if size > limit:
            limits.check(size, limit, f"{self.source}: {what}", _SAVE_LESS, DataError)

    def _count_values(self, count: int) -> None:
        self.n_values += count
        self._check(self.n_values, limits.R_VALUES, "values")

    def _length(self) -> int:
        """Read the length of a vector, and check it before any memory is taken."""
        length = self.stream.integer()
        if length == -1:
            upper = self.stream.integer()
            length = (upper << 32) + (self.stream.integer() & 0xFFFFFFFF)
        self.stream.check_room(length)
        self._count_values(length)
        return length

    def _vector(self, kind: int) -> RObject:
        """Read a vector, without its attributes."""
        length = self._length()
        name = _VECTORS[kind]
        if kind in (_LOGICAL, _INTEGER):
            integers = self.stream.integers(length)
            return RObject(name, np.where(integers == INTEGER_NA, np.nan, integers))
        if kind == _DOUBLE:
            return RObject(name, self.stream.doubles(length))
        if kind == _CHARACTER:
            return RObject(name, self._strings(length))
        if kind == _COMPLEX:
            self.stream.doubles(2 * length)
            return RObject(name)
        if kind == _RAW:
            self.stream.skip_raw(length)
            return RObject(name)
        elements = [self.item() for _ in range(length)]
        return RObject(name, elements if kind == _LIST else ())

    def _strings(self, count: int) -> Array:
        """Read strings, with None for NA. Equal ones share their memory."""
        values = np.empty(count, dtype=object)
        seen: dict[str | None, str | None] = {}
        for i in range(count):
            text = self._string()
            values[i] = seen.setdefault(text, text)
        return values

    def _string(self) -> str | None:
        flags = self.stream.integer()
        if flags & 0xFF != _STRING:
            raise ValueError("a string is missing")
        length = self.stream.integer()
        if length == -1:
            return None
        content = self.stream.string(length)
        if content.isascii():
            return content.decode("ascii")
        if flags & _IS_UTF8:
            return content.decode("utf-8", "backslashreplace")
        if flags & _IS_LATIN1:
            # R, too, takes Latin-1 for the Windows code page that extends it.
            return content.decode("cp1252", "backslashreplace")
        return self.decode(content)

    def _chain(self, flags: int) -> RObject:
        """Read a chain of cells: a list of named values, or the parts of a function or a call."""
        name = _CHAINS[flags & 0xFF]
        names = []
        values = []
        while flags & 0xFF in _CHAINS:
            self._count_values(1)
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else NULL
            names.append(tag.values[0] if tag.type == "symbol" else "")
            values.append(self.item())
            flags = self.stream.integer()
        last = self.item(flags)
        if name != "list":
            return RObject(name)
        if last is not NULL:
            names.append("")
            values.append(last)
        return RObject(name, values, {"names": character(names)})

    def _shared(self, kind: int) -> RObject:
        """Read a symbol or an environment, to which later items may refer by its number."""
        if kind == _SYMBOL:
            found = RObject("symbol", [self._string() or ""])
            self.references.append(found)
            return found
        found = RObject("environment")
        self.references.append(found)
        self.stream.integer()  # Whether it is locked; or, before a package's name, always 0.
        if kind == _ENVIRONMENT:
            for _ in ("enclosure", "frame", "hash table", "attributes"):
                self.item()
        else:
            self._strings(self._length())
        return found

    def _other(self, kind: int) -> RObject:
        """Read past something that holds no data, up to its attributes."""
        if kind == _S4:
            return RObject("S4 object")
        if kind in _CONSTANTS:
            return RObject("environment")
        if kind in _PRIMITIVES:
            self.stream.string(self.stream.integer())
            return RObject("function")
        if kind == _BYTECODE:
            self.stream.integer()  # The number of calls that are repeated.
            self._skip_bytecode()
            return RObject("function")
        if kind not in (_POINTER, _WEAK_REFERENCE):
            raise ValueError(f"an object has the unknown type {kind}")
        found = RObject("pointer")
        self.references.append(found)
        if kind == _POINTER:
            for _ in ("protected object", "tag"):
                self.item()
        return found

    def _skip_bytecode(self) -> None:
        """Read past compiled code and its constants."""
        self._enter()
        self.item()
        for _ in range(self._length()):
            kind = self.stream.integer()
            if kind == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)
        self.depth -= 1

    def _skip_constant(self, kind: int) -> None:
        """Read past a constant of compiled code, in which calls are written in their own way."""
        self._enter()
        while kind in _BYTECODE_CALLS and kind != _REPEATED_CALL:
            if kind == _CALL_TO_REPEAT:
                self.stream.integer()  # The number under which it will be repeated.
                kind = self.stream.integer()
            if kind in _CALLS_WITH_ATTRIBUTES:
                self.item()
            self.item()  # The tag.
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == _REPEATED_CALL:
            self.stream.integer()
        else:
            self.item()
        self.depth -= 1

    def _compact_vector(self) -> RObject:
        """Read a vector in one of R's alternative representations, such as that of 1:n."""
        form = self.item().values[0].values[0]
        state = self.item()
        attributes = self.item()
        if form in ("compact_intseq", "compact_realseq"):
            length, first, step = state.values
            self._count_values(max(int(length), 0))
            name = "integer" if form == "compact_intseq" else "double"
            found = RObject(name, first + step * np.arange(int(length)))
        elif form == "deferred_string":
            numbers, penalty = (part.values for part in state.values)
            texts = [_number_text(number, penalty[0]) for number in numbers]
            found = RObject("character", np.array(texts, dtype=object))
        elif form.startswith("wrap_"):
            found = state.values[0]
        else:
            found = RObject(f"vector of a package's own form, {form}")
        return _with_attributes(found, attributes)


_VECTORS = {
    _LOGICAL: "logical",
    _INTEGER: "integer",
    _DOUBLE: "double",
    _COMPLEX: "complex",
    _CHARACTER: "character",
    _LIST: "list",
    _EXPRESSION: "expression",
    _RAW: "raw",
}


def _number_text(number: float, penalty: float) -> str | None:
    """Write a number as ``as.character`` does: 15 digits, in the shorter of the two notations."""
    if np.isnan(number):
        return None
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return scientific if len(fixed) > len(scientific) + penalty else fixed


def _with_attributes(found: RObject, attributes: RObject) -> RObject:
    """Give an object its attributes, after checking that its dimensions and labels fit it."""
    if attributes is not NULL and attributes.type != "list":
        raise ValueError("the attributes of an object are no list")
    found = replace(found, attributes=dict(zip(attributes.names, attributes.values, strict=True)))
    if not found.is_atomic and found.type != "list":
        return found
    shape = found.shape
    if not shape or min(shape) < 0:
        raise ValueError("an array has impossible dimensions")
    is_array = "dim" in found.attributes and not found.is_data_frame
    if is_array and np.prod(shape, dtype=float) != len(found):
        raise ValueError("an array does not have the size that it states")
    if "dimnames" in found.attributes and not found.is_data_frame:
        sizes = zip(found.dimnames, shape, strict=True)
        if any(labels and len(labels) != size for labels, size in sizes):
            raise ValueError("the labels of an array do not fit it")
    return found
