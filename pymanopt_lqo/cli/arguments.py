"""The flags."""

import argparse
from typing import Any, NoReturn

from .. import __version__
from ..io.exports.structure import READY_OUTPUTS
from ..io.load import QUADRATIC_OUTPUTS
from ..projection.focus.frequency import UNITS
from ..reduction.methods.catalogue import METHODS

OUTPUTS = QUADRATIC_OUTPUTS | READY_OUTPUTS
FILES = {
    "mass": "the mass matrix",
    "stiffness": "the stiffness matrix",
    "damping": "a damping matrix",
    "mapping": "the node and direction of each equation",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _role_and_name(text: str) -> tuple[str, str | None]:
    role, equals, name = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=VARIABLE, not {text!r}")
    return role, name or None


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pymanopt-lqo", description="Reduce linear systems with quadratic outputs."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    reducing = commands.add_parser("reduce", help="reduce the model in a file")
    responding = commands.add_parser(
        "response", help="run a random-vibration test on it: Grms, hot spots and fatigue life"
    )
    demo = commands.add_parser("demo", help="run every method on the paper's example")
    _add_reduction_flags(reducing)
    _add_response_flags(responding)
    stresses = "a von Mises output for each: its 3 or 6 rows"
    results = "a .frd or .rst with the modes' stresses, for the whole part"
    for command in (reducing, responding):
        _add_model_flags(command)
    _add_export_flags(reducing, stress_help=stresses)
    _add_export_flags(responding, stress_help=f"{results}; or {stresses}")
    for command in (reducing, responding, demo):
        command.add_argument("--plot", metavar="FILE", help="write a picture (.png, .pdf or .svg)")
    return parser


def _add_reduction_flags(reducing: argparse.ArgumentParser) -> None:
    add = reducing.add_argument
    size = reducing.add_mutually_exclusive_group(required=True)
    size.add_argument("--order", type=int, metavar="R", help="the number of states to keep")
    size.add_argument("--tol", type=float, help="or the relative H2 error to meet")
    add(
        "--output",
        metavar="FILE",
        help="write the reduced model to this .mat, .npz, .fmu or .c file; or a structure to .pch",
    )
    add("--step", type=float, metavar="DT", help="discretize it first, as a .c file needs")
    add("--no-basis", action="store_true", help="leave the basis out of the file")
    focus = reducing.add_mutually_exclusive_group()
    focus.add_argument(
        "--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the frequencies that matter"
    )
    focus.add_argument(
        "--spectrum", metavar="FILE", help="or a load's: a table of frequency and density"
    )
    focus.add_argument("--horizon", type=float, metavar="TIME", help="or the time that matters")
    add("--match-steady-state", action="store_true", help="make constant inputs exact")
    add(
        "--output-weights",
        nargs="+",
        metavar="W",
        help="'equal', or a factor for each output; default: equal if an export's differ in unit",
    )
    add(
        "--unstable",
        choices=("refuse", "keep"),
        default="refuse",
        help="what to do with such poles",
    )
    add("--certify", action="store_true", help="also prove a lower and an upper bound of the error")
    add("--method", choices=METHODS, help="default: input-normal")
    add("--search", type=float, metavar="EFFORT", help="for better minima: 0 for none, default 1")
    add("--max-states", type=int, metavar="K", help="the most columns of a large model's surrogate")
    add("--max-time", type=float, metavar="SECONDS", help="then keep the best model so far")


def _add_response_flags(responding: argparse.ArgumentParser) -> None:
    add = responding.add_argument
    add("--spectrum", metavar="FILE", required=True, help="a table of frequency and density")
    add(
        "--life",
        type=float,
        nargs=2,
        metavar=("EXPONENT", "STRENGTH"),
        help="an S-N curve: (STRENGTH / S)^EXPONENT cycles of the amplitude S cause failure",
    )
    add("--output", metavar="FILE", help="write the stresses to this .vtu file, for ParaView")


def _add_model_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", nargs="?", help="a .mat or .npz file, or a set of matrix files")
    add(
        "--column",
        nargs="+",
        default=[],
        metavar="TITLE",
        help="the spectrum's density, by title or number: one, or one for each input",
    )
    add("--sheet", metavar="NAME", help="the spectrum's sheet in a workbook, by name or number")
    add("--unit", choices=UNITS, default="rad/s", help="of all frequencies; default: rad/s")
    add("--dt", type=float, metavar="STEP", help="say that the model is discrete-time")
    add("--solver", choices=("direct", "amg"), help="for large models; amg suits 3-D meshes")
    add(
        "--name",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=VARIABLE",
        help="say which variable is which matrix, as in M=Q; M= says there is none",
    )
    add("--quadratic", choices=OUTPUTS, help="give a linear model this output")
    add("--memory-limit", type=float, metavar="GB", help="for loading; default: half the memory")


def _add_export_flags(command: argparse.ArgumentParser, stress_help: str) -> None:
    add = command.add_argument_group(
        "finite-element exports",
        "A PLACE is an equation's number, or NODE:DIRECTION as in 12:z. Either part may be 'all', "
        "and NODE may be a node set of a CalculiX deck.",
    ).add_argument
    for role, meaning in FILES.items():
        add(f"--{role}", metavar="FILE", help=f"{meaning}, if its name does not tell")
    add(
        "--rayleigh",
        type=float,
        nargs=3,
        metavar=("RATIO", "LOW", "HIGH"),
        help="add damping, with this ratio at both frequencies",
    )
    add("--modal-damping", type=float, metavar="RATIO", help="add this ratio to every mode")
    add("--loss-factor", type=float, metavar="ETA", help="add structural damping; needs a band")
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add(
        "--base",
        metavar="AXIS",
        help="an input for each: the base's acceleration in x, y or z",
        **several,
    )
    add(
        "--gravity",
        type=float,
        metavar="G",
        help="g in the model's units, as 9806.65 for mm; a bare spectrum is then in g^2/Hz",
    )
    add("--stress", metavar="FILE", help=stress_help, **several)
    for flag, meaning in {
        "--load": "an input for each: a unit force, or a file with forces",
        "--sensor": "an output for each: its displacement",
        "--velocity-sensor": "the same for a velocity",
        "--acceleration-sensor": "the same for an acceleration, which is absolute",
        "--hold": "fix these unknowns, so that they move with the base",
        "--over": "where the mean square is taken; default: everywhere",
    }.items():
        add(flag, metavar="PLACE", help=meaning, **several)
