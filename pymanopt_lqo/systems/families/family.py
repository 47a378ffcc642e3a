"""What users hold: a system whose matrices depend on parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np

from ...projection.families.model_family import ModelFamily
from ...projection.focus.focus import Focus
from ...projection.focus.frequency import Spectrum
from ...projection.parameters import Parameter
from ..analysis import LARGE, SystemMatrices
from ..responses.random_response import warn_of_mixed_outputs
from ..system import LQOSystem, Structure, analysis_of
from .arguments import first_order_sums, structure_sums
from .dissipation import Dissipation
from .matrices import FamilyMatrices
from .rms import DesignRms
from .samples import Sample, fitted


class Family:
    """A ``Structure`` or an ``LQOSystem`` for each design. ``reduce`` gives a small one.

    Args:
        kind: ``Structure`` or ``LQOSystem``.
        arguments, named: Those of the kind. Any matrix may be a sum of matrices, each times a
            product of powers of ``Parameter`` objects. So may a damping ratio or a loss factor.

    Raises:
        ValueError: If the sizes do not fit, there is no parameter, or two have the same name.

    Example:
        >>> k = lqo.Parameter("k", 1e5, 9e5)
        >>> sensor = {"top": lqo.Output(1, of="acceleration")}
        >>> lqo.Family(lqo.Structure, 1, k, lqo.ModalDamping(0.05), lqo.BaseMotion(1), sensor)
        <Family of Structure: 2 states, 1 input, 1 output; k from 100000 to 900000>
    """

    def __init__(self, kind: type[LQOSystem], /, *arguments: Any, **named: Any) -> None:
        if kind is not Structure and kind is not LQOSystem:
            raise ValueError(f"a Family's first argument is Structure or LQOSystem, not {kind!r}")
        sums = structure_sums if kind is Structure else first_order_sums
        self._matrices = sums(*arguments, **named)
        self._matrices.member(
            self._matrices.box.generic
        )  # which finds any fault that all members have

    @staticmethod
    def from_samples(
        samples: Sequence[Sample], terms: Sequence[Any] | None = None, *, tol: float = 1e-3
    ) -> Family:
        """A family that is fitted to systems on one mesh, such as exports at a few thicknesses.

        Give at least one sample more than terms. The spare one is left out of a trial fit, which
        must then predict its response. Without a spare one there is a warning.

        Args:
            samples: Pairs of the parameters' values, by name, and the system that has them.
            terms: What the matrices are combinations of, such as ``[1 / t, 1, t]``. Their
                parameters give the ranges. By default 1 and each parameter, in its sampled range.
            tol: The relative error that the response of a spare sample may have.

        Returns:
            A ``Family``.

        Raises:
            ValueError: If the samples have other unknowns, inputs or outputs, are too few for the
                terms, or are not explained by them.

        Example:
            >>> samples = [({"h": h}, lqo.LQOSystem(-1 - h, 1, 1)) for h in (1, 2, 4)]
            >>> lqo.Family.from_samples(samples).at(h=3).A.round(9)
            array([[-4.]])
        """
        return family_of(fitted(samples, terms, tol))

    def __reduce__(self) -> tuple[object, ...]:
        return family_of, (self._matrices,)

    def __repr__(self) -> str:
        counts = {"state": self.order, "input": self.n_inputs, "output": self.n_outputs}
        sizes = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
        return f"<Family of {self.kind.__name__}: {sizes}; {', '.join(map(str, self.parameters))}>"

    @property
    def kind(self) -> type[LQOSystem]:
        """``Structure`` or ``LQOSystem``."""
        return Structure if self._matrices.degree == 2 else LQOSystem

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Sorted by name, which is the order of a design's values."""
        return self._matrices.box.parameters

    @property
    def focus(self) -> Focus | None:
        """The ``Band`` or ``Spectrum`` that it and its members were reduced for, or None."""
        return self._matrices.focus

    @property
    def order(self) -> int:
        """The number of a member's states."""
        return self._matrices.degree * self._matrices.loads.shape[0]

    @property
    def n_inputs(self) -> int:
        return self._matrices.loads.shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self.output_names)

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._matrices.names

    def at(self, design: Any = None, /, **values: float) -> LQOSystem:
        """One member.

        Args:
            design: In place of names, one value for each of the ``parameters``, or a dictionary.
            values: One for each parameter, by its name.

        Returns:
            An ordinary ``Structure`` or ``LQOSystem``.

        Raises:
            ValueError: If a name is unknown or missing, a value is outside its range, or the
                member's mass or stiffness is not semidefinite.

        Example:
            >>> h = lqo.Parameter("h", 1, 10)
            >>> lqo.Family(lqo.LQOSystem, A=-1 - h, B=1, C=1).at(h=4).A
            array([[-5.]])
        """
        box = self._matrices.box
        if design is None or isinstance(design, Mapping):
            values = dict(**(design or {}), **values)
            for name in (name for name in values if np.ndim(values[name])):
                raise ValueError(f"{name} must be one number, not {values[name]!r}")
            design = box.ordered(values)
        elif values or np.ndim(design) > 1:
            raise ValueError("at takes one design: either a list of values, or values by name")
        values = box.named(box.checked(design)[0])
        self._dissipation.check_member(values)
        return self._matrices.member(values)

    def rms(self, spectrum: Spectrum | Sequence[Spectrum], designs: Any) -> Any:
        """Each design's ``random_response(spectrum).rms``. Autograd can differentiate it.

        A reduced family takes milliseconds for a design. A large one is analysed member by member,
        and has no gradient.

        Args:
            spectrum: As for ``random_response``.
            designs: k × d, with a column for each of the ``parameters``; or the d values of one
                design; or a dictionary with each parameter's value, or its k values.

        Returns:
            A k × p array, or p values for one design.

        Raises:
            ValueError: As ``at`` and ``random_response`` do.

        Example:
            >>> k, sensor = lqo.Parameter("k", 1e5, 9e5), {"top": lqo.Output(1, of="acceleration")}
            >>> damping, base = lqo.ModalDamping(0.05), lqo.BaseMotion(1)
            >>> mounts = lqo.Family(lqo.Structure, 1, k, damping, base, sensor)
            >>> mounts.rms(lqo.Spectrum([20, 2000], [0.04, 0.04], "Hz"), [[1e5], [4e5]]).round(2)
            array([[5.57],
                   [7.94]])
        """
        rms = DesignRms(self._matrices, self._dissipation, self._small, spectrum)
        if self._small:
            warn_of_mixed_outputs(self._example, self.output_names)
        if isinstance(designs, Mapping):
            columns = self._matrices.box.ordered(designs)
            zero = np.zeros(np.broadcast_shapes(*map(anp.shape, columns)))
            designs = anp.stack([zero + anp.array(x) for x in columns], -1)
        return rms(anp.array(designs) if isinstance(designs, list | tuple) else designs)

    @cached_property
    def _dissipation(self) -> Dissipation:
        return Dissipation(self._matrices)

    @cached_property
    def _example(self) -> SystemMatrices:
        return analysis_of(self._matrices.member(self._matrices.box.generic)).matrices

    @cached_property
    def _small(self) -> ModelFamily | None:
        """With dense terms, if it is small enough."""
        if self._matrices.loads.shape[0] > LARGE:
            return None
        return self._matrices.with_dense_terms().model()


def family_of(matrices: FamilyMatrices) -> Family:
    """The family with these matrices, which are not checked again."""
    family = Family.__new__(Family)
    family._matrices = matrices
    return family


def matrices_of(family: Family) -> FamilyMatrices:
    return family._matrices


def dissipation_of(family: Family) -> Dissipation:
    return family._dissipation
