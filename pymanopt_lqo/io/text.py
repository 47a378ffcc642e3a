"""Text files, however they were saved."""

import codecs
import gzip
from pathlib import Path
from typing import Any, TextIO


def open_text(path: Path) -> TextIO:
    """As text, whatever the compression, byte-order mark and line ends."""
    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as file:
        start = file.read(4)
    encoding = "utf-8-sig"
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in start:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    # Only comments can hold other than ASCII, so their code page does not matter.
    return opener(path, "rt", encoding=encoding, errors="replace")
