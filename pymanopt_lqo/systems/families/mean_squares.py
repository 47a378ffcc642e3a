"""One member's mean squares under a random load, and their gradient in its parameters.

The gradient comes from an adjoint solve, and not from the modes, so double modes do no harm.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._common import Array
from ...linalg.dense.resolvent import times_samples
from ...projection.chain_rule import to_terms
from ...projection.damping import Material, ModalDamping, amount_of
from ...projection.families.member import without_outputs
from ...projection.families.model_family import ModelFamily, entries
from ...projection.focus.frequency import UNITS, FrequencyFocus
from ...projection.focus.sampled import NODES
from ...projection.parameters import Values, Varying
from ...projection.sampled_model import SampledModel


class MeanSquares:
    """For a small dense family, where these inputs have this spectrum and the others rest.

    With the weighted samples z and u, they are  Σ |Cz + Du|² + z*Mz.
    """

    def __init__(
        self, family: ModelFamily, values: Values, spectrum: FrequencyFocus, inputs: Sequence[int]
    ) -> None:
        self._family, self._values, self._inputs = family, values, list(inputs)
        self._model = model = family.at(values).for_inputs(np.array(inputs))
        identity, outputs = np.eye(family.unknowns), model.outputs
        self._small = small = SampledModel.with_unit_mass(
            without_outputs(model), spectrum, identity
        )
        self._omega, weights = spectrum.nodes(small.panels, NODES)
        self._roots = np.sqrt(weights * math.pi / UNITS[spectrum.unit])[:, None]
        self._modal = small.stiffness.solve(self._omega, small.model.loads)
        z = outputs.states(1j * self._omega, times_samples(small.shapes, self._modal))
        z *= self._roots
        self._Z = _real(z)
        self._Y = _real(times_samples(outputs.C, z) + outputs.D[:, None] * self._roots)

    @property
    def value(self) -> Array:
        outputs, means = self._model.outputs, (self._Y**2).sum(axis=1)
        if outputs.places:
            means[list(outputs.places)] += outputs.M.values(self._Z).sum(axis=1)
        return means

    def gradient(self, weights: Array) -> Array:
        """Of the weighted sum of the mean squares, with one entry for each parameter."""
        found = Counter[str]()
        for matrix, gradient in self._gradients(weights):
            found.update(matrix.gradient(self._values, gradient))
        return np.array([found[name] for name in self._family.box.names], float)

    def _gradients(self, weights: Array) -> Iterator[tuple[Varying, Any]]:
        """Each sum of the family, with the gradient in its member."""
        sums, outputs, Z = self._family.outputs, self._model.outputs, self._Z
        G_Y, of_forms = 2 * weights[:, None] * self._Y, weights[list(outputs.places)]
        yield sums.C, G_Y @ Z.T
        yield sums.D[:, self._inputs], self._over_frequencies(G_Y)
        for form, weight in zip(sums.whole, of_forms[~sums.is_factor]):
            if not form.is_constant:
                yield form, weight * Z @ Z.T
        of_rows = of_forms[sums.is_factor].repeat(sums.height)
        yield sums.rows, 2 * of_rows[:, None] * (outputs.M.rows @ Z) @ Z.T
        G_Z = outputs.C.T @ G_Y + 2 * outputs.M.summed(Z, of_forms[:, None])
        if sums.influence is not None:
            yield sums.influence[:, self._inputs], self._over_frequencies(np.split(G_Z, 3)[-1])
        shapes, blocks = self._small.shapes, np.split(self._as_samples(G_Z), outputs.blocks)
        yield from self._through_states(
            np.concatenate([times_samples(shapes.T, x) for x in blocks])
        )

    def _through_states(self, G_X: Array) -> Iterator[tuple[Varying, Any]]:
        family, model, small, y = self._family, self._model, self._small, self._modal
        (adjoint, parts), shapes = to_terms(model, small, self._omega, y, G_X), small.shapes
        yield family.loads[:, self._inputs], shapes @ adjoint.sum(axis=1).real
        for term, part in zip(family.sums(self._values), parts):
            yield entries(term.matrix), shapes @ part @ shapes.T  # type: ignore[arg-type]
        # A ratio adds 2ωs to each mode's S, and a loss factor adds i · part.
        stiffness = small.stiffness
        of_modulus = dict(zip(stiffness.moduli, stiffness.matrices[model.degree + 1 :]))
        # The terms have the materials without a part first.
        materials = sorted(
            (x for x in family.dampings if isinstance(x, Material)),
            key=lambda x: x.part is not None,
        )
        of_part = {x: of_modulus[own] for x, own in zip(materials, model.materials)}
        for damping in (x for x in family.dampings if isinstance(amount_of(x), Varying)):
            if isinstance(damping, ModalDamping):
                rates = np.sqrt(np.diag(stiffness.matrices[0]))
                change = 2j * np.outer(rates, self._omega)[:, :, None] * y
            else:
                change = 1j * times_samples(of_part[damping], y)
            yield amount_of(damping), -(adjoint * change).sum().real

    def _as_samples(self, G: Array) -> Array:
        """From a gradient in weighted real columns to that in the samples."""
        return (
            np.ascontiguousarray(G).view(complex).reshape(len(G), len(self._omega), -1)
            * self._roots
        )

    def _over_frequencies(self, G: Array) -> Array:
        """The same for what is real, and the same at all frequencies."""
        return self._as_samples(G).sum(axis=1).real


def _real(samples: Array) -> Array:
    return np.ascontiguousarray(samples).reshape(len(samples), -1).view(float)
