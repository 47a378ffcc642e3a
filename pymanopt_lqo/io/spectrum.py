"""A load's spectrum from a text file with two columns."""

import re
from pathlib import Path

from ..focus.frequency import Spectrum
from .text import open_text
from .variables import naming


def read_spectrum(path: str, unit: str) -> Spectrum:
    """Lines of words above the numbers are a title, and # starts a comment."""
    rows: list[tuple[float, float]] = []
    with open_text(Path(path).expanduser()) as file:
        for number, line in enumerate(file, 1):
            text = (
                line.partition("#")[0]
                .replace('"', "")
                .replace("\u2212", "-")
                .strip(" ,;\t\r\n\x1a")
            )
            if not text or (not rows and not re.match(r"[-+.]?\d", text)):
                continue
            try:
                # Beside a semicolon or a tab, a comma could only be a decimal one.
                fields = re.split(
                    r"\s*[;\t]\s*" if re.search(r"[;\t]", text) else r"\s*,\s*|\s+", text
                )
                frequency, density = map(float, fields)
            except ValueError:
                raise ValueError(
                    f"{path}: line {number}, {text[:40]!r}, is not a frequency and a density "
                    "with decimal points"
                ) from None
            rows.append((frequency, density))
    with naming(path):
        return Spectrum([row[0] for row in rows], [row[1] for row in rows], unit)
