"""Where each matrix lies in a MATLAB file of version 5 to 7, found from the tags alone.

SciPy can only read a struct whole, does not say how large a sparse matrix is, and may crash on
a damaged tag. So we find and check the tags, and hand SciPy one matrix at a time.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

MATRIX, _COMPRESSED = 14, 15
CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
NUMERIC = range(6, 16)
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_LONGEST_HEADER = 1 << 24
_CHUNK = 1 << 20


class Header(NamedTuple):
    """The start of an array. ``end`` is where its tag says that it ends."""

    kind: int
    flags: bytes
    shape: tuple[int, ...]
    name: str
    is_complex: bool
    is_logical: bool
    end: int

    @property
    def part_count(self) -> int:
        """How many runs of numbers follow, unless it is a container."""
        return (3 if self.kind == SPARSE else 1) + self.is_complex


class Stream:
    """Reads one top-level variable forwards, inflating it if it is compressed.

    Attributes:
        order: ``"<"`` or ``">"``.
        position: The bytes passed so far, after inflating.
    """

    def __init__(self, file: BinaryIO, start: int) -> None:
        file.seek(126)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(start)
        kind, self._left = struct.unpack(f"{self.order}II", file.read(8))
        self._file, self.position = file, 0
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater is None:
            file.seek(start)

    def read(self, count: int) -> bytes:
        return b"".join(self._chunks(count))

    def skip(self, count: int) -> None:
        if count < 0:
            raise ValueError("an array is longer than its tag says")
        if self._inflater is None:
            self._file.seek(count, 1)
            self.position += count
        else:
            for _ in self._chunks(count):
                pass

    def finish(self, end: int) -> None:
        """Read on to the checksum. Some writers leave it out, and then the length must be right."""
        if self._inflater is not None:
            while not self._inflater.eof and (chunk := self._next(_CHUNK)):
                self.position += len(chunk)
            if not self._inflater.eof and self.position != end:
                raise ValueError("its compressed data have the wrong length")

    def _chunks(self, count: int) -> Iterator[bytes]:
        self.position += count
        while count:
            if not (chunk := self._next(min(count, _CHUNK))):
                raise ValueError("it ends in the middle of a variable")
            count -= len(chunk)
            yield chunk

    def _next(self, most: int) -> bytes:
        if self._inflater is None:
            return self._file.read(most)
        while True:
            packed = self._inflater.unconsumed_tail
            if not packed:
                packed = self._file.read(min(self._left, 1 << 14))
                self._left -= len(packed)
            if (chunk := self._inflater.decompress(packed, most)) or not packed:
                return chunk

    def tag(self) -> tuple[int, int, int]:
        """The type of the next run of numbers, its bytes, and the padding after them."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        kind, size, room = word & 0xFFFF, word >> 16, 4
        if not size:
            (size,) = struct.unpack(f"{self.order}I", self.read(4))
            room = size + -size % 8
        if kind not in _ITEM_BYTES or size > room or size % _ITEM_BYTES[kind]:
            raise ValueError(f"a tag has the type {kind} and {size} bytes")
        return kind, size, room - size

    def small_part(self) -> bytes:
        _, size, padding = self.tag()
        if size > _LONGEST_HEADER:
            raise ValueError(f"a header claims {size} bytes")
        return self.read(size + padding)[:size]

    def integers(self) -> tuple[int, ...]:
        data = self.small_part()
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def header(self) -> Header:
        kind, size = struct.unpack(f"{self.order}II", self.read(8))
        end = self.position + size
        if kind != MATRIX:
            raise ValueError(f"a variable has the type {kind}")
        if not size:  # an empty cell or field
            return Header(0, b"", (0, 0), "", False, False, end)
        flags = self.small_part()
        word, _ = struct.unpack(f"{self.order}II", flags)
        shape = () if word & 0xFF == OPAQUE else self.integers()
        name = self.small_part().decode("latin-1")
        return Header(word & 0xFF, flags, shape, name, bool(word & 0x800), bool(word & 0x200), end)


def variable_starts(path: Path) -> Iterator[int]:
    size, start = path.stat().st_size, 128
    with path.open("rb") as file:
        marker = file.read(128)[126:]
        while start < size:
            file.seek(start)
            tag = file.read(8).ljust(8, b"\xff")
            end = start + 8 + int.from_bytes(tag[4:], "little" if marker == b"IM" else "big")
            if end > size:
                raise ValueError("it ends in the middle of a variable")
            yield start
            start = end


def lone_matrix(path: Path, start: int, offset: int, header: Header) -> bytes:
    """A whole file that holds only this matrix, as ``x``, with every tag checked.

    Its numbers lie ``offset`` bytes into the top-level variable at ``start``.
    """
    with path.open("rb") as file:
        opening, stream = file.read(128), Stream(file, start)
        end = stream.header().end
        stream.skip(offset - stream.position)

        def part(kind: int, data: bytes) -> list[bytes]:
            return [struct.pack(f"{stream.order}II", kind, len(data)), data, bytes(-len(data) % 8)]

        shape = struct.pack(f"{stream.order}{len(header.shape)}I", *header.shape)
        pieces = [*part(6, header.flags), *part(5, shape), *part(1, b"x")]
        for _ in range(header.part_count):
            kind, size, padding = stream.tag()
            is_whole = header.kind == SPARSE or size == _ITEM_BYTES[kind] * math.prod(header.shape)
            is_logical_in_name_only = header.is_logical and header.kind != SPARSE and kind == 5
            fits = stream.position + size <= header.end
            if kind > 13 or is_logical_in_name_only or not (fits and is_whole):
                raise ValueError("its numbers do not match its shape")
            pieces += part(kind, stream.read(size))
            stream.skip(min(padding, max(header.end - stream.position, 0)))
        stream.finish(end)
    tag = struct.pack(f"{stream.order}II", MATRIX, sum(map(len, pieces)))
    return b"".join([opening, tag, *pieces])
