"""Stable H2-optimal reduction of linear systems with quadratic outputs, on Pymanopt."""

from . import examples, plotting
from ._common import ConvergenceWarning
from .io.exports.structure import load_structure
from .io.formats.matrix import read_matrix
from .io.load import load
from .io.lti import from_lti, to_lti, to_nlsys
from .io.results.load_stresses import load_stresses
from .io.writers.save import save
from .manifolds.biorthogonal_grassmann import BiorthogonalGrassmann
from .manifolds.h_weighted_stiefel import HWeightedStiefel
from .manifolds.input_normal import InputNormal
from .manifolds.pymanopt_support import install as _install
from .optimizers.conjugate_gradient import DaiYuanConjugateGradient, ScaledConjugateGradient
from .optimizers.gaai import GAAI
from .optimizers.lbfgs import LBFGS
from .optimizers.line_search import BacktrackingWolfeLineSearcher, WolfeLineSearcher
from .optimizers.race import compare
from .optimizers.registration import register as _register
from .optimizers.result import StopReason
from .problems.lqo_cost import LQOCost
from .problems.problem import LQOProblem
from .projection.damping import LossFactor, ModalDamping, Viscoelastic
from .projection.focus.frequency import Band, Spectrum
from .projection.focus.horizon import Horizon
from .projection.parameters import Parameter
from .reduction.bounds.error_bounds import error_bounds
from .reduction.reduce import reduce
from .reduction.result import Reduction
from .systems.families.family import Family
from .systems.fields.stress_field import StressField
from .systems.outputs import Output, von_mises
from .systems.structure import BaseMotion, rayleigh_damping
from .systems.surrogate import Surrogate
from .systems.system import LQOSystem, Structure

__version__ = "0.1.0"

__all__ = [
    "GAAI",
    "LBFGS",
    "BacktrackingWolfeLineSearcher",
    "Band",
    "BaseMotion",
    "BiorthogonalGrassmann",
    "ConvergenceWarning",
    "DaiYuanConjugateGradient",
    "Family",
    "HWeightedStiefel",
    "Horizon",
    "InputNormal",
    "LQOCost",
    "LQOProblem",
    "LQOSystem",
    "LossFactor",
    "ModalDamping",
    "Output",
    "Parameter",
    "Reduction",
    "ScaledConjugateGradient",
    "Spectrum",
    "StopReason",
    "StressField",
    "Structure",
    "Surrogate",
    "Viscoelastic",
    "WolfeLineSearcher",
    "compare",
    "error_bounds",
    "examples",
    "from_lti",
    "load",
    "load_stresses",
    "load_structure",
    "plotting",
    "rayleigh_damping",
    "read_matrix",
    "reduce",
    "save",
    "to_lti",
    "to_nlsys",
    "von_mises",
]

_install()
_register(DaiYuanConjugateGradient, LBFGS, ScaledConjugateGradient)
