"""Finite-element structures in SI units, assembled with scikit-fem."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dd, ddot, dot, trace
from skfem.models.elasticity import lame_parameters, linear_elasticity

import pymanopt_lqo as lqo


@dataclass
class Structure:
    """q'·surface·q is the mean square of the displacement across the surface.

    ``anchors`` are the two frequencies, in Hz, at which its Rayleigh damping is set.
    """

    mass: scipy.sparse.csr_array
    stiffness: scipy.sparse.csr_array
    load: np.ndarray
    surface: scipy.sparse.csr_array
    anchors: tuple[float, float]

    def coefficients(self, ratio=0.01):
        """α and β of the damping α·mass + β·stiffness."""
        low, high = 2 * np.pi * np.array(self.anchors)
        return 2 * ratio * low * high / (low + high), 2 * ratio / (low + high)

    def damping(self, ratio=0.01):
        alpha, beta = self.coefficients(ratio)
        return alpha * self.mass + beta * self.stiffness

    def response(self, ratio=0.01):
        """From ω to the state, by SciPy's LU of the dynamic stiffness."""
        damping = self.damping(ratio)

        def states(omega):
            dynamic = (self.stiffness + 1j * omega * damping - omega**2 * self.mass).tocsc()
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "relax": 1}
            q = splu(dynamic, **options, options={"SymmetricMode": True}).solve(self.load + 0j)
            return np.vstack([q, 1j * omega * q])

        return states

    def system(self, output="displacement", ratio=0.01, damping=None):
        """The output is "displacement", "velocity", "energy", or "load" for C = B'."""
        forms = {
            "displacement": self.surface,
            "velocity": scipy.sparse.block_diag([0 * self.surface, self.surface], "csr"),
            "energy": "energy",
        }
        damping = self.damping(ratio) if damping is None else damping
        C = self.load.T if output == "load" else None
        return lqo.LQOSystem.from_second_order(
            self.mass, damping, self.stiffness, self.load, C, forms.get(output)
        )


def panel(cells=40):
    """Clamped aluminium, 0.8 × 0.6 m and 2 mm thick, in Morley elements, with a point force."""
    basis, matrices = _plate((0.8, 0.6), cells, 2e-3, 2700, 70e9, 0.33)
    across = basis.nodal_dofs[0]
    loaded = across[_node_at(basis.mesh, (0.2, 0.21))]
    return _structure(matrices, basis.get_dofs().all(), loaded, across, (30, 1000))


def panel_layer(cells=40):
    """The stiffness of the third of ``panel`` where a damping layer would lie."""
    basis, (_, zone) = _plate((0.8, 0.6), cells, 2e-3, 2700, 70e9, 0.33, lambda x: x[0] < 0.8 / 3)
    free = basis.complement_dofs(basis.get_dofs())
    return scipy.sparse.csr_array(zone)[free][:, free]


def panel_zones(cells=40, zones=(2, 2)):
    """The mass and the stiffness of each zone of ``panel``, for a thickness of 1 m."""
    parts = []
    for place in np.ndindex(zones):

        def is_inside(x, place=place):
            column, row = (x.mean(axis=2).T / (0.8, 0.6) * zones).astype(int).T
            return ((column == place[0]) & (row == place[1]))[:, None]

        basis, matrices = _plate((0.8, 0.6), cells, 1, 2700, 70e9, 0.33, is_inside)
        free = basis.complement_dofs(basis.get_dofs())
        parts.append([scipy.sparse.csr_array(x)[free][:, free] for x in matrices])
        for matrix in parts[-1]:
            matrix.eliminate_zeros()
    return parts


def zoned_panel(cells=40, zones=(2, 2)):
    """The arguments of a ``Family``: each zone of ``panel`` is 1.5 to 2.5 mm thick."""
    whole, parts = panel(cells), panel_zones(cells, zones)
    thicknesses = [lqo.Parameter(f"t{i:02}", 1.5e-3, 2.5e-3) for i in range(len(parts))]
    return {
        "mass": sum(t * mass for t, (mass, _) in zip(thicknesses, parts)),
        "stiffness": sum(t**3 * stiffness for t, (_, stiffness) in zip(thicknesses, parts)),
        "damping": lqo.LossFactor(0.02),
        "loads": whole.load,
        "outputs": {"velocity": lqo.Output(M=whole.surface, of="velocity")},
    }


def supported_plate(cells=64):
    """NAFEMS test 13: simply supported steel, 10 × 10 × 0.05 m, under unit pressure.

    Its ``surface`` picks the centre. Also gives the rows of σxx, σyy and τxy on the face there.
    """
    thickness, young, poisson = 0.05, 200e9, 0.3
    basis, matrices = _plate((10, 10), cells, thickness, 8000, young, poisson)
    node, fixed = _node_at(basis.mesh, (5, 5)), basis.get_dofs().all("u")
    centre, free = basis.nodal_dofs[0][[node]], basis.complement_dofs(fixed)
    plate = _structure(matrices, fixed, centre, centre, (1, 10))
    plate.load = skfem.LinearForm(lambda v, _: 1.0 * v).assemble(basis)[free, None]
    # An element's curvature is constant. The centre takes the mean of those around it.
    around = skfem.Basis(
        basis.mesh, basis.elem, elements=np.flatnonzero((basis.mesh.t == node).any(axis=0))
    )
    curvatures = [
        skfem.LinearForm(lambda v, _, i=i, j=j: dd(v)[i, j]).assemble(around)[free]
        for i, j in ((0, 0), (1, 1), (0, 1))
    ]
    hooke = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, 1 - poisson]]) / (1 - poisson**2)
    return plate, -young * thickness / 2 * hooke @ curvatures / around.dx.sum()


def _plate(sides, cells, thickness, density, young, poisson, where=lambda x: 1):
    mesh = skfem.MeshTri.init_tensor(*_grid(sides, (cells, cells)))
    basis = skfem.Basis(mesh, skfem.ElementTriMorley())
    rigidity = young * thickness**3 / (12 * (1 - poisson**2))

    @skfem.BilinearForm
    def bending(u, v, w):
        curvatures = (1 - poisson) * ddot(dd(u), dd(v)) + poisson * trace(dd(u)) * trace(dd(v))
        return rigidity * curvatures * where(w.x)

    inertia = skfem.BilinearForm(lambda u, v, w: u * v * where(w.x))
    return basis, (density * thickness * inertia.assemble(basis), bending.assemble(basis))


def bar(cells=(40, 8, 4), clamped=True):
    """Solid steel, 1 × 0.2 × 0.05 m, pushed at a corner. Unclamped, it has six rigid modes."""
    sides = (1, 0.2, 0.05)
    mesh = skfem.MeshHex.init_tensor(*_grid(sides, cells))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    fixed, across = basis.nodal_dofs[:, (mesh.p[0] == 0) & clamped], basis.nodal_dofs[2]
    top, loaded = across[np.isclose(mesh.p[2], sides[2])], across[_node_at(mesh, sides)]
    return _structure(_solid(basis, 7850, 210e9, 0.3), fixed, loaded, top, (40, 3000))


def block(cells):
    """Steel cubes of 10 mm, clamped at one end and pushed at a corner, and the free nodes' places.

    One element is repeated, so that a million states take little memory to assemble.
    """
    element = skfem.MeshHex().scaled(0.01)
    basis = skfem.Basis(element, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    mass, stiffness = (x.toarray().reshape(8, 3, 8, 3) for x in _solid(basis, 7850, 210e9, 0.3))
    nodes = np.arange(np.prod(np.add(cells, 1))).reshape(np.add(cells, 1))
    corners = [
        nodes[tuple(slice(i, i + count) for i, count in zip(corner, cells))].ravel()
        for corner in np.rint(element.p.T / 0.01).astype(int)
    ]
    matrices = [0, 0]
    for a, b in np.ndindex(8, 8):
        link = scipy.sparse.csr_array(
            (np.ones(len(corners[a])), (corners[a], corners[b])), (nodes.size,) * 2
        )
        for i, matrix in enumerate((mass, stiffness)):
            matrices[i] = matrices[i] + scipy.sparse.kron(link, matrix[a, :, b], "csr")
    fixed, top = np.arange(3 * nodes[0].size), 3 * nodes[1:, :, -1].ravel() + 2
    places = 0.01 * np.indices(nodes.shape).reshape(3, -1).T[nodes[0].size :]
    return _structure(matrices, fixed, top[-1], top, (40, 3000)), places


def strip(length, cells=60):
    """A silicon cantilever in plane strain, pushed sideways at its tip."""
    sides, depth = (length, length / 10), length / 100
    mesh = skfem.MeshQuad.init_tensor(*_grid(sides, (cells, 6)))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    matrices, across = _solid(basis, 2330 * depth, 169e9 * depth, 0.28), basis.nodal_dofs[1]
    fixed, loaded = basis.nodal_dofs[:, mesh.p[0] == 0], across[_node_at(mesh, sides)]
    return _structure(matrices, fixed, loaded, across, (141 / length, 4230 / length))


def cantilever(elements):
    """A steel beam, 1 m long and 10 mm square, in Hermite elements, pushed at its tip."""
    h = 1 / elements
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    unknowns = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    gather = scipy.sparse.eye_array(2 * elements + 2, format="csr")[unknowns]
    matrices = [
        gather.T @ scipy.sparse.kron(scipy.sparse.eye_array(elements), element) @ gather
        for element in (7850e-4 * h / 420 * lengths * inertia, 175 / h**3 * lengths * bending)
    ]
    return _structure(matrices, [0, 1], -2, np.arange(2, 2 * elements + 2, 2), (10, 2000))


def _grid(sides, cells):
    return [np.linspace(0, side, count + 1) for side, count in zip(sides, cells)]


def _node_at(mesh, point):
    return np.linalg.norm(mesh.p.T - point, axis=1).argmin()


def _solid(basis, density, young, poisson):
    mass = density * skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    return mass, linear_elasticity(*lame_parameters(young, poisson)).assemble(basis)


def _structure(matrices, fixed, loaded, measured, anchors):
    load, weights = np.zeros((2, matrices[0].shape[0]))
    load[loaded], weights[measured] = 1, 1 / len(measured)
    free = np.setdiff1d(np.arange(len(load)), fixed)
    mass, stiffness = (scipy.sparse.csr_array(matrix)[free][:, free] for matrix in matrices)
    surface = scipy.sparse.diags_array(weights[free], format="csr")
    return Structure(mass, stiffness, load[free, None], surface, anchors)
