"""Reducing models that are spread over many processes (extra ``petsc``). Run under ``mpiexec``."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from .._common import MatrixLike, check_count
from .._matrices import as_matrix, dense
from .._threads import one_thread
from ..linalg.sparse.solver import Solver
from ..projection.damping import Damping, check_viscous
from ..projection.families.model_family import ModelFamily
from ..projection.focus.focus import Focus, is_band
from ..projection.model import Model
from ..projection.parameters import Varying, as_sum
from ..projection.surrogates.refiner import Refiner
from ..reduction.families.run import family_request, run_family
from ..reduction.monitor import Monitor
from ..reduction.request import Request
from ..reduction.result import Reduction
from ..reduction.run import announced, run_reduction
from ..systems.analysis import plain_names
from ..systems.examples import heat_cube_rows
from .distributed import PETSc
from .families import parameters_in, petsc_family
from .models import first_order_model, structure_model
from .objects import Source, Sources

if TYPE_CHECKING:
    from mpi4py import MPI

__all__ = ["heat_cube", "reduce", "reduce_structure"]

_SECONDS_TO_MEET = 5


def reduce(
    A: Source,
    B: Sources,
    C: Sources = None,
    M: Sources = None,
    E: Source | None = None,
    D: MatrixLike | None = None,
    *,
    order: int | None = None,
    tol: float | None = None,
    focus: Focus | None = None,
    match_steady_state: bool = False,
    method: str | None = None,
    max_states: int | None = None,
    max_time: float | None = None,
    progress: bool | None = None,
    comm: PETSc.Comm | MPI.Comm | None = None,
    **options: Any,
) -> Reduction:
    """``pymanopt_lqo.reduce`` for PETSc matrices. Every process calls it and gets the same model.

    ``result.basis`` holds the rows that this process owns. An error that all processes meet is
    raised on each. One that only some meet is printed, and ends the whole job.

    Any Mat or Vec may be a sum with parameters, as in a ``Family``. The model is then a small one.

    Args:
        A, E: A Mat. Here and below, the path of a PETSc binary file will do as well.
        B, C: A Mat (n × m, p × n), a Vec, or a list with one Vec per input or output.
        M: A Mat, or a list with one Mat or None per output.
        D: A small NumPy array.
        comm: The processes that share the model: by default those of A, or for a file all.
        order, tol, focus and the rest: As for ``reduce``.

    Returns:
        A ``Reduction``. The manual's page on clusters has a whole script.

    Raises:
        ValueError: If the matrices do not fit, E is singular, or the system is unstable.
    """
    comm, goals = _comm(comm, A), (order, tol, focus, match_steady_state, method)
    if any(parameters_in(A, B, C, M, E, as_sum(D))):
        run = partial(_of_family, lambda: petsc_family({"A": A, "E": E}, B, C, {"M": M}, D, comm))
    else:
        run = partial(_of_model, lambda: first_order_model(A, B, C, M, E, comm), D)
    return announced(_reduced(run, comm, max_states, max_time, progress, *goals, **options))


def reduce_structure(
    mass: Source,
    damping: Source | Damping | Sequence[Source | Damping],
    stiffness: Source,
    B: Sources,
    C: Sources = None,
    M: Sources = None,
    M_velocity: Sources = None,
    *,
    comm: PETSc.Comm | MPI.Comm | None = None,
    **options: Any,
) -> Reduction:
    """``reduce`` for  mass · q'' + damping · q' + stiffness · q = Bu,  where v = q'.

    The output is Cq + q'Mq + v'M_velocity v. The damping is a Mat, a ``ModalDamping``, a
    ``LossFactor`` of the whole stiffness, or a list of such.

    Multigrid goes by the block size and the near-null space of ``stiffness``: for a solid, set its
    rigid-body modes there. ``result.basis`` holds this process's rows of q, and then of v.

    Args:
        mass, damping, stiffness: Mats, or the paths of PETSc binary files.
        B, C, M, M_velocity: As B, C and M of ``petsc.reduce``, on the n unknowns.
        comm, options: As for ``petsc.reduce``.

    Returns:
        A ``Reduction``.

    Raises:
        ValueError: If the mass or stiffness is not symmetric, or the damping of another kind.
    """
    comm, forms = _comm(comm, stiffness), {"M": M, "M_velocity": M_velocity}
    squares = {"stiffness": stiffness, "damping": damping, "mass": mass}
    if any(parameters_in(*squares.values(), B, C, M, M_velocity)):
        run = partial(_of_family, lambda: petsc_family(squares, B, C, forms, None, comm))
    else:
        run = partial(_of_model, lambda: structure_model(squares, B, C, forms, comm), None)
    return announced(_reduced(run, comm, **options))


def _comm(given: PETSc.Comm | MPI.Comm | None, matrix: Source) -> PETSc.Comm:
    own = getattr(Varying.of(matrix).first, "comm", PETSc.COMM_WORLD)
    return own if given is None else PETSc.Comm(given)


def _reduced(
    run: Callable[..., Reduction],
    comm: PETSc.Comm,
    max_states: int | None = None,
    max_time: float | None = None,
    progress: bool | None = None,
    *goals: Any,
    **options: Any,
) -> Reduction:
    with _ending_together(comm.tompi4py()), one_thread():
        if np.issubdtype(PETSc.ScalarType, np.complexfloating):
            raise ValueError("this PETSc is built for complex numbers; a real build is needed")
        limit = None if max_states is None else check_count("max_states", max_states)
        monitor = Monitor(max_time, progress if comm.rank == 0 else False)
        with contextlib.closing(monitor):
            return run(monitor, limit, *goals, **options)


def _of_family(
    make: Callable[[], tuple[ModelFamily, Solver]],
    monitor: Monitor,
    limit: int | None,
    *goals: Any,
    **options: Any,
) -> Reduction:
    family, solver = make()
    request = family_request(family.degree, *goals, **options)
    names = plain_names(family.outputs.D.shape[0])
    return run_family(family, names, request, monitor, solver, limit)


def _of_model(
    make: Callable[[], Model],
    D: MatrixLike | None,
    monitor: Monitor,
    limit: int | None,
    *goals: Any,
    **options: Any,
) -> Reduction:
    model = make()
    shape = model.outputs.D.shape
    D = np.zeros(shape) if D is None else dense(as_matrix("D", D, shape))
    model = model.with_outputs(replace(model.outputs, D=D))
    request = Request.checked(*goals, **options)
    check_count("order", request.order or 1, most=model.size)
    if request.start:
        raise ValueError("PETSc takes no model as a start")
    if not is_band(request.focus):
        check_viscous(model.materials)
    return run_reduction(Refiner(model, None, limit, request.focus), None, request, monitor)


def heat_cube(
    points: int, comm: PETSc.Comm | MPI.Comm | None = None
) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec, PETSc.Mat]:
    """A, B, C and M of ``examples.heat_cube``. Each process assembles its own rows.

    Args:
        points: Grid points along each edge.
        comm: The processes that share it. By default all.

    Returns:
        A, B, C and M, for ``petsc.reduce``.

    Example:
        >>> from pymanopt_lqo import petsc
        >>> petsc.reduce(*petsc.heat_cube(6), order=3).stable
        True
    """
    n = check_count("points", points) ** 3
    B = PETSc.Vec().createMPI(n, comm=comm or PETSc.COMM_WORLD)
    C = B.duplicate()
    A, B.array[:], C.array[:], M = heat_cube_rows(points, *B.getOwnershipRange())

    def assembled(rows: csr_array) -> PETSc.Mat:
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((B.sizes, B.sizes), csr=csr, comm=B.comm)

    return assembled(A), B, C, assembled(M)


@contextlib.contextmanager
def _ending_together(comm: MPI.Comm) -> Iterator[None]:
    """Processes that wait in a collective call cannot be told of an error, only be ended."""
    meeting_place = comm.Dup()
    try:
        yield
    except BaseException as error:
        others, deadline = meeting_place.Ibarrier(), time.monotonic() + _SECONDS_TO_MEET
        while not others.Test():
            if time.monotonic() > deadline:
                message = f"error on rank {comm.rank}: {type(error).__name__}: {error}"
                print(message, file=sys.stderr, flush=True)
                comm.Abort(1)
            time.sleep(0.01)
        raise
    finally:
        meeting_place.Free()
