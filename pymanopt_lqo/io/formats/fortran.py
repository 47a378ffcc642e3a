"""Numbers in fixed fields, read as Fortran reads them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._common import Array
from .text import plain

_FORMAT = re.compile(r"(?i)\((?:(-?\d+)P)?[^()]*?(?:(I)|E[SN]?|[DFG])(\d+)(?:\.(\d+))?[^()]*\)")


def with_exponent_letters(numbers: str) -> str:
    """Fortran drops the letter before an exponent of three digits, and Nastran before any."""
    return re.sub(r"(?<=[\d.])(?=[-+])", "e", plain(numbers))


class Format(NamedTuple):
    """An edit descriptor such as (1P,5E16.8).

    Attributes:
        decimals: The digits behind the point, in a field that has none.
        scale: The power of ten that a field without an exponent is divided by.
    """

    width: int
    decimals: int = 0
    scale: int = 0

    @classmethod
    def all_in(cls, line: str) -> list[Format]:
        return [
            cls(int(width)) if is_whole else cls(int(width), int(decimals or 0), int(scale or 0))
            for scale, is_whole, width, decimals in _FORMAT.findall(line.replace(" ", ""))
        ]

    def read(self, lines: list[str]) -> Array:
        words = self._words(
            [line.upper().replace("D ", "D+").replace("E ", "E+") for line in lines]
        )
        values, text = np.array(words, float), "".join(words).lower()
        if self.decimals and text.count(".") < len(words):
            values[["." not in word for word in words]] /= 10.0**self.decimals
        if self.scale and text.count("e") < len(words):
            values[["e" not in word.lower() for word in words]] /= 10.0**self.scale
        return values

    def _words(self, lines: list[str]) -> list[str]:
        """Fields may touch."""
        width, text = self.width, plain("".join(lines))
        words = text.split()
        if max(map(len, words)) <= width and not re.search(r"[\d.][-+]", text):
            return words
        if any(len(line.rstrip()) % width for line in lines):  # SciPy writes narrower than it says
            return re.sub(r"(?<=\d)-", " -", text).split()
        fields = (x[i : i + width] for x in lines for i in range(0, len(x.rstrip()), width))
        return with_exponent_letters(" ".join(fields)).split()
