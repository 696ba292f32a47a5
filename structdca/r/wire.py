"""The wire format: R's own binary serialisation, version 2, cut down to vectors and lists.

R writes it with `serialize(x, NULL, xdr = FALSE, version = 2)`, and "R Internals", section 1.8, defines it.
Only bytes cross between the languages, so no conversion by reticulate or rpy2 is relied on.

>>> unpack(b"".join(pack(Vector(["é", None], {"names": Vector(["a", "b"], text=True)}, text=True)))).values
['é', None]
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from structdca.errors import InputError

NA_INTEGER = -(2**31)
NA_DOUBLE_BITS = np.uint64(0x7FF80000000007A2)

_SYMBOL, _PAIR, _STRING, _LOGICAL, _TEXT, _LIST, _NULL, _REFERENCE = 1, 2, 9, 10, 16, 19, 254, 255
_NUMBERS = {_LOGICAL: np.int32, 13: np.int32, 14: np.float64, 24: np.uint8}
_TYPE_OF = {np.dtype(dtype): code for code, dtype in _NUMBERS.items()}
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8, _ASCII = 1 << 8, 1 << 9, 1 << 10, 1 << 15, 1 << 18
_ONE, _TWO = struct.Struct("=i"), struct.Struct("=ii")
_HEADER = b"B\n" + struct.pack("=iii", 2, 0x040000, 0x020300)


@dataclass
class Vector:
    """An R vector. `values` is a flat array of int32, float64 or uint8, or a list of strings or Vectors."""

    values: Any
    attributes: dict[str, Vector | None] = field(default_factory=dict)
    text: bool = False
    logical: bool = False

    def get(self, name: str) -> Any:
        attribute = self.attributes.get(name)
        return None if attribute is None else attribute.values


def unpack(message: Any) -> Vector | None:
    """Read a message. Its arrays are views of `message`, and may be unaligned."""
    if bytes(message[:6]) != _HEADER[:6]:
        raise InputError("The message from R is not in the bridge's format.")
    return _Reader(message).item()


class _Reader:
    def __init__(self, message: Any) -> None:
        self.message, self.at = memoryview(message).cast("B"), len(_HEADER)
        self.symbols: list[str] = []

    def integer(self) -> int:
        self.at += 4
        return _ONE.unpack_from(self.message, self.at - 4)[0]

    def item(self) -> Vector | None:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return None
        if kind not in (*_NUMBERS, _TEXT, _LIST):
            raise InputError(
                f"R sent an object of the internal type {kind}, which the bridge does not carry."
            )
        length = self.integer()
        if length < 0:
            length = (self.integer() << 32) + (self.integer() & 0xFFFFFFFF)
        values: Any
        if kind in _NUMBERS:
            values = np.frombuffer(self.message, _NUMBERS[kind], length, self.at)
            self.at += values.nbytes
        else:
            values = self.strings(length) if kind == _TEXT else [self.item() for _ in range(length)]
        attributes = {}
        while flags & _HAS_ATTRIBUTES and self.integer() & 0xFF == _PAIR:
            name = self.symbol()
            attributes[name] = self.item()
        return Vector(values, attributes, kind == _TEXT, kind == _LOGICAL)

    def strings(self, count: int) -> list[Any]:
        message, at, strings = self.message, self.at, []
        for _ in range(count):
            length = _TWO.unpack_from(message, at)[1]
            at += 8 + max(length, 0)
            strings.append(None if length < 0 else str(message[at - length : at], "utf-8"))
        self.at = at
        return strings

    def symbol(self) -> str:
        flags = self.integer()
        if flags & 0xFF == _REFERENCE:
            return self.symbols[(flags >> 8) - 1]
        self.symbols += self.strings(1)
        return self.symbols[-1]


def pack(vector: Vector | None) -> Iterator[Any]:
    """The pieces of a message, to be joined or written in turn."""
    yield _HEADER
    yield from _pieces(vector)


def _string(text: str | None) -> bytes:
    if text is None:
        return _TWO.pack(_STRING, -1)
    # R's strings end at a zero byte.
    data = text.replace("\0", "").encode(errors="replace")
    return _TWO.pack(_STRING | (_ASCII if data.isascii() else _UTF8), len(data)) + data


def _pieces(vector: Vector | None) -> Iterator[Any]:
    if vector is None:
        yield _ONE.pack(_NULL)
        return
    values, attributes = vector.values, {name: each for name, each in vector.attributes.items() if each}
    if isinstance(values, list):
        kind = _TEXT if vector.text else _LIST
    else:
        kind = _LOGICAL if vector.logical else _TYPE_OF[values.dtype]
    flags = kind | _HAS_ATTRIBUTES * bool(attributes) | _IS_OBJECT * ("class" in attributes)
    length = len(values)
    yield (
        _TWO.pack(flags, length)
        if length < 2**31
        else struct.pack("=iiII", flags, -1, *divmod(length, 2**32))
    )
    if kind == _TEXT:
        yield b"".join(map(_string, values))
    elif kind == _LIST:
        for value in values:
            yield from _pieces(value)
    else:
        yield np.ascontiguousarray(values).data
    for name, attribute in attributes.items():
        yield _TWO.pack(_PAIR | _HAS_TAG, _SYMBOL) + _string(name)
        yield from _pieces(attribute)
    if attributes:
        yield _ONE.pack(_NULL)
