"""The yardstick: public models with reference errors, which are not part of this project.

LQO_DATA names the folder that holds models/. The default is ../shared.
"""

import csv
import functools
import os
import warnings
from pathlib import Path

import pymanopt_lqo as lqo

import structures

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("LQO_DATA", HERE.parents[1] / "shared"))
MODELS = DATA / "models"
HAVE_DATA = MODELS.is_dir()
NO_DATA = "the public benchmark models are absent; set LQO_DATA to their folder"


def rows(large):
    """The cases above, or below, 1000 states. Empty if the data is absent."""
    if not HAVE_DATA:
        return []
    with (HERE / "yardstick.csv").open() as file:
        table = list(csv.DictReader(file))
    for row in table:
        row.update({key: int(row[key]) for key in ("states", "order")})
        row.update({key: float(row[key]) for key in list(row)[4:]})
        row["name"] = f"{row['model'].removesuffix('.mat')}/{row['output']}/{row['order']}"
    return [row for row in table if (row["states"] > 1000) == large]


def build(row):
    """A new system each time, with nothing cached."""
    if structure := structure_of(row["model"]):
        return structure.system(row["output"])
    if row["output"] == "first port":
        ports = load(row["model"], names={"C": "B"} if row["model"] == "MNA_1.mat" else None)
        return lqo.LQOSystem(ports.A, ports.B[:, :1], ports.C[:1], E=ports.E)
    if row["model"] == "paper":
        return lqo.examples.paper()
    if row["model"].startswith("plate-"):
        return lqo.examples.plate(int(row["model"].removeprefix("plate-")))
    quadratic = None if row["output"] == "own" else row["output"]
    return load(row["model"], quadratic=quadratic)


def load(name, **options):
    with warnings.catch_warnings():  # of the Gramian factors that the SLICOT files hold
        warnings.filterwarnings("ignore", ".*the model is read without")
        return lqo.load(MODELS / name, **options)


def band_rows():
    """The cases of yardstick_bands.csv. Empty if the data is absent."""
    if not HAVE_DATA:
        return []
    with (HERE / "yardstick_bands.csv").open() as file:
        table = list(csv.DictReader(file))
    for row in table:
        numbers = ("low", "high", "norm", "no_focus", "band_truncation", "best_known")
        row.update({key: float(row[key] or "nan") for key in numbers}, order=int(row["order"]))
        row["band"] = lqo.Band(row["low"], row["high"], row["unit"])
        row["name"] = f"{row['model'].removesuffix('.mat')}/{row['low']:g}/{row['order']}"
    return table


@functools.cache
def structure_of(name):
    """None for a model that comes from a file."""
    makers = {
        "panel-40": structures.panel,
        "bar": structures.bar,
        "free bar": functools.partial(structures.bar, clamped=False),
    }
    return makers[name]() if name in makers else None
