"""The file that ``reduce`` writes."""

import argparse
from dataclasses import replace
from pathlib import Path

from .._common import check_between, import_extra
from ..io.writers.save import PROGRAMS, save
from ..reduction.result import Reduction
from ..systems.system import LQOSystem, analysis_of
from ..systems.transforms.explicit import check_first_order
from .inputs import telling


def check_output(options: argparse.Namespace, system: LQOSystem) -> None:
    """Raise now for a model that could not be written, so that no reduction is done in vain."""
    ending, has_step = Path(options.output or "").suffix.lower(), options.step is not None
    if has_step:
        check_between("--step", options.step)
        if system.dt:
            raise ValueError("the model is in discrete time already, so it takes no --step")
        if ending in ("", ".pch"):
            raise ValueError("--step needs an --output that ends in .c, .fmu, .mat or .npz")
    if ending == ".pch" and options.method != "galerkin":
        raise ValueError("only a structure can be written as DMIG; give --method galerkin")
    if ending == ".c" and not (has_step or system.dt):
        raise ValueError("a C file holds a discrete-time model; give its time step with --step DT")
    if ending == ".fmu":
        import_extra("fmpy", "fmu")
    if options.method == "galerkin" and (has_step or ending in PROGRAMS):
        check_first_order(analysis_of(system))  # since that method keeps the kind of damping


def write_output(options: argparse.Namespace, result: Reduction) -> None:
    if options.step:
        result = replace(result, system=result.system.discretize(options.step))
    with telling():
        save(result, options.output, basis=not options.no_basis)
    print(f"{'saved':<19}{options.output}")
