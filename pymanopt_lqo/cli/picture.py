"""The file of ``--plot``."""

from pathlib import Path
from typing import Any

from ..io.writers.save import checked_target, replacing
from ..plotting.panels import pyplot

PICTURE_ENDINGS = ".png", ".pdf", ".svg"


def save_picture(figure: Any, path: str) -> None:
    with replacing(checked_target(path, PICTURE_ENDINGS)) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=120)
    pyplot().close(figure)
    print(f"{'plotted':<19}{path}")
