"""What a stress field adds to a random response.  python benchmarks/fields.py"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from skfem.models.elasticity import lame_parameters

import pymanopt_lqo as lqo
from pymanopt_lqo.systems.fields.fitted import FittedStresses, ShapeFit

import structures
from growth import peak_megabytes
from measure import race, timed

CELLS, MODES = (96, 18, 9), 20
NODES = np.add(CELLS, [0, 1, 1])  # those that are free
SPECTRUM = lqo.Spectrum([20, 50, 800, 2000], [0.026, 0.16, 0.16, 0.026], "Hz")


def stress_rows(count):
    """At random places in the block's cubes, beyond the clamped ones. Each row has 24 entries."""
    rng, corners = np.random.default_rng(0), np.array(list(np.ndindex(2, 2, 2)))
    cells = rng.integers([1, 0, 0], CELLS, (count, 3))
    cells = cells[np.lexsort(cells.T[::-1])]
    nodes = np.ravel_multi_index((cells[:, None] + corners - [1, 0, 0]).T, NODES)
    factors = abs(1 - corners - rng.uniform(0.1, 0.9, (count, 1, 3)))
    slopes = factors.prod(axis=2, keepdims=True) / factors * (2 * corners - 1) / 0.01
    gradients = np.einsum("ik,pnj->pijnk", np.eye(3), slopes).reshape(count, 3, 3, 24)
    first, shear = lame_parameters(210e9, 0.3)
    i, j = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
    stresses = shear * (gradients[:, i, j] + gradients[:, j, i])
    stresses[:, :3] += first * np.trace(gradients, axis1=1, axis2=2)[:, None]
    columns = (3 * nodes.T[:, :, None] + [0, 1, 2]).reshape(count, 24).repeat(6, axis=0)
    parts = stresses.ravel(), columns.ravel(), 24 * np.arange(6 * count + 1)
    return scipy.sparse.csr_array(parts, (6 * count, 3 * np.prod(NODES)))


def printed_shapes(block, influence):
    """The modes and the deflection under gravity, as ``load_stresses`` would fit them."""
    K, mass = block.stiffness.tocsc(), block.mass
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    solve = scipy.sparse.linalg.splu(K, **options).solve
    inverse = scipy.sparse.linalg.LinearOperator(K.shape, solve)
    squares, modes = scipy.sparse.linalg.eigsh(K, MODES, mass, sigma=0, OPinv=inverse)
    shapes = np.column_stack([modes, solve(mass @ influence)])
    hertz, everywhere = (
        np.append(squares**0.5 / 2 / np.pi, np.nan),
        scipy.sparse.eye_array(len(modes)),
    )
    return ShapeFit(everywhere, shapes / np.linalg.norm(shapes, axis=0), hertz, K, mass, "", "")


def main():
    block = structures.block(CELLS)[0]
    influence = np.tile([0.0, 0, 1], len(block.load) // 3)
    sensor = {"corner": lqo.Output(block.load.T, of="acceleration")}

    def respond():
        parts = block.mass, block.stiffness, lqo.ModalDamping(0.02), lqo.BaseMotion(influence)
        return lqo.Structure(*parts, sensor).random_response(SPECTRUM)

    response, seconds = timed(respond, 2)
    print(f"the response of {len(influence)} unknowns takes {seconds:.2f} s")
    fit, found = printed_shapes(block, influence), {}
    rows = {count: stress_rows(count) for count in (10_000, 100_000)}
    printed = {count: x @ fit.shapes for count, x in rows.items()}
    for name, stress in {
        "rows": lambda count: lqo.StressField(rows[count]),
        "modes": lambda count: FittedStresses(printed[count], fit, None, None),
    }.items():

        def job(count, stress=stress):
            field = response.von_mises(stress(count))
            return field.rms, field.life(6.4, 1e9), str(field)

        times = race({count: lambda count=count: timed(lambda: job(count))[1] for count in rows})
        (found[name], *_), peak = peak_megabytes(lambda job=job: job(100_000))
        print(
            f"  from {name}: the RMS, the life and the hot spots of 100,000 points take "
            f"{times[100_000]:.2f} s = {times[100_000] / seconds:.2f} x the response, and "
            f"{times[100_000] / times[10_000]:.1f} x those of 10,000; {peak:.0f} MB"
        )
    gap = abs(found["rows"] - found["modes"]).max() / found["rows"].max()
    print(f"  the two differ by {gap:.1e} of the peak")


if __name__ == "__main__":
    main()
