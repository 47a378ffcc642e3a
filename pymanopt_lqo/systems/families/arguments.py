"""From the arguments of ``Structure`` or ``LQOSystem``, which may be sums, to a family.

Each check and each rearrangement of an ordinary system is linear, so it is done term by term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse

from ..._common import Matrix, check_between
from ..._matrices import as_matrix, dense, is_zero
from ...linalg.forms import SumOfSquares
from ...projection.damping import (
    Damping,
    ImaginaryPart,
    Material,
    ModalDamping,
    amount_of,
    part_of,
    summed,
    with_part,
)
from ...projection.families.box import Box
from ...projection.local.second_order import SecondOrder
from ...projection.parameters import Varying, as_sum, termwise
from ..analysis import plain_names
from ..blocks import holder, is_fixed
from ..checks import port_matrix, quadratic_form, split_outputs, square_matrix
from ..outputs import Output, form_of, on_state
from ..structure import (
    BaseMotion,
    blocks_for,
    influence_matrix,
    listed_dampings,
    listed_loads,
    real_and_imaginary,
)
from .matrices import FamilyMatrices


def first_order_sums(
    A: Any, B: Any, C: Any = None, M: Any = None, E: Any = None, D: Any = None, dt: Any = None
) -> FamilyMatrices:
    A = as_sum(A).map(lambda x: square_matrix("A", x))
    n, forms = A.shape[0], [] if M is None else split_outputs(M)
    if C is None and M is None:
        raise ValueError("the family has no output: give C, M or both")
    B = as_sum(B).map(lambda x: port_matrix("B", x, n, 0))
    C = as_sum(np.zeros((len(forms), n)) if C is None else C).map(
        lambda x: port_matrix("C", x, n, 1)
    )
    shape = p, m = C.shape[0], B.shape[1]
    if forms and len(forms) != p:
        raise ValueError(f"C has {p} rows, one per output, but M has {len(forms)} matrices")
    given = {i: _form("M", as_sum(x), n) for i, x in enumerate(forms) if x is not None}
    D = as_sum(np.zeros(shape) if D is None else D)
    D = _sized("D", D.map(lambda x: np.reshape(x, (-1, 1)) if m == np.ndim(x) == 1 else x), shape)
    E = None if E is None else _sized("E", E, A.shape)
    dt = None if dt is None else check_between("dt", dt)
    box, M = _box([A, B, C, D, E, *given.values()]), tuple(given.values())
    return FamilyMatrices(
        box, -A, E, None, (), B, C, M, D.map(dense), tuple(given), plain_names(p), dt
    )


def structure_sums(
    mass: Any, stiffness: Any, damping: Any = None, loads: Any = None, outputs: Any = None
) -> FamilyMatrices:
    both = as_sum(stiffness).map(real_and_imaginary)
    K = both.map(lambda x: x[0])
    imaginary = both.map(lambda x: x[1][0].part if x[1] else 0 * x[0])
    mass, blocks = _sized("mass", mass, K.shape), blocks_for(outputs)
    viscous, dampings = _dampings(listed_dampings(damping), imaginary)
    forces, influence = _loads(listed_loads(loads), mass)
    squares = [K, viscous, mass, *filter(None, map(part_of, dampings))]
    given = [*squares, *map(amount_of, dampings), forces, influence]
    given += [
        as_sum(y) for x in outputs.values() if isinstance(x, Output) for y in (x.C, form_of(x))
    ]
    given += [getattr(form_of(x), "rows", None) for x in outputs.values() if isinstance(x, Output)]
    box = _box(given)

    one_K, one_damping, one_mass, *parts = (x.at(box.generic) for x in squares)
    if (is_held := is_fixed(one_K, one_damping, one_mass, *parts)).any():
        holding = holder(is_held, one_mass, one_damping, *parts)
        K, viscous, mass = (x.map(holding) for x in (K, viscous, mass))
        dampings = tuple(with_part(x, lambda part: part.map(holding)) for x in dampings)
        is_marked = is_held & (one_K.diagonal() != 0)
        if forces.at(box.generic)[is_held & ~is_marked].any():
            raise ValueError("an unknown is loaded, but has no stiffness, damping or mass")
        forces = forces.map(lambda x: x * ~is_held[:, None])

    like = SecondOrder(one_K, one_damping, one_mass)
    rows, forms = zip(*(_output(like, K, mass, blocks, *item) for item in outputs.items()))
    C = termwise(lambda x: scipy.sparse.vstack(x, format="csr"), rows)
    D = Varying.of(np.zeros((len(rows), forces.shape[1])))
    places = tuple(i for i, form in enumerate(forms) if form is not None)
    M, names = tuple(forms[i] for i in places), tuple(map(str, outputs))
    matrices = FamilyMatrices(box, K, mass, viscous, dampings, forces, C, M, D, places, names)
    return matrices._replace(influence=influence) if blocks == 3 else matrices


def _box(given: Iterable[object]) -> Box:
    box = Box(p for x in given if isinstance(x, Varying) for p in x.parameters.values())
    if not len(box):
        raise ValueError("a Family needs a Parameter in some matrix, such as K0 + t**3 * K1")
    return box


def _sized(name: str, value: Any, shape: tuple[int, ...]) -> Varying:
    return as_sum(value).map(lambda x: as_matrix(name, x, shape))


def _form(name: str, form: Varying, n: int) -> Any:
    form = form.map(lambda x: quadratic_form(name, x, n))
    is_factor = form.is_constant and isinstance(form.first, SumOfSquares)
    return SumOfSquares(Varying.of(form.first.rows)) if is_factor else form


def _dampings(given: list[Any], imaginary: Varying) -> tuple[Varying, tuple[Damping, ...]]:
    """The sum of the viscous matrices, and the other kinds."""
    shape, zero = imaginary.shape, Varying.of(0 * imaginary.first)
    viscous = [_sized("damping", x, shape) for x in given if not isinstance(x, Damping)]
    materials = [x for x in given if isinstance(x, Material)]
    dampings = [
        with_part(x, lambda part: _sized("a damping's part", part, shape)) for x in materials
    ]
    if not all(map(is_zero, imaginary.terms.values())):
        dampings.insert(0, ImaginaryPart(1.0, imaginary))
    modal = [x for x in given if isinstance(x, ModalDamping)]
    dampings += [summed(modal)] if modal else []
    return sum(viscous[1:], viscous[0]) if viscous else zero, tuple(dampings)


def _loads(given: list[Any], mass: Varying) -> tuple[Varying, Varying]:
    """The forces, and the influence, which is zero for a force."""
    n, forces, influences = mass.shape[0], [], []
    for load in given:
        if isinstance(load, BaseMotion):
            influences.append(as_sum(load.influence).map(lambda x: influence_matrix(x, n)))
            forces.append(-(mass @ influences[-1]))
        else:
            forces.append(as_sum(load).map(lambda x: port_matrix("loads", x, n, axis=0)))
            influences.append(Varying.of(0 * forces[-1].first))
    return termwise(np.hstack, forces), termwise(np.hstack, influences)


def _output(
    like: SecondOrder, K: Varying, mass: Varying, blocks: int, name: str, output: Any
) -> tuple[Varying, Any]:
    """Its row of C and its M, as ``on_state`` gives them for the member ``like``."""
    width = blocks * K.shape[0]
    row = Varying.of(scipy.sparse.csr_array((1, width)))
    if not isinstance(output, Output):

        def energy(x: list[Matrix]) -> Matrix:
            return on_state(SecondOrder(x[0], x[0], x[1]), blocks, name, output)[1]

        return row, _form(name, termwise(energy, [K, mass]), width)

    def placed(which: int, make: Callable[[Any], Output]) -> Callable[[Any], Any]:
        return lambda x: on_state(like, blocks, name, make(x))[which]

    if output.C is not None:
        row = as_sum(output.C).map(placed(0, lambda C: Output(C, of=output.of)))
    form, on_blocks = form_of(output), placed(1, lambda M: Output(M=M, of=output.of))
    if isinstance(form, SumOfSquares):
        return row, SumOfSquares(
            Varying.of(form.rows).map(lambda F: on_blocks(SumOfSquares(F)).rows)
        )
    return row, None if form is None else _form(name, as_sum(form).map(on_blocks), width)
