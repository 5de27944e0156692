"""Surface waves by the exponential of the equations of motion, in NumPy, for damped ground too.

It shares no equation with the library, which carries minors of potentials. The vector is Aki and
Richards's: displacements and then stresses on a level plane, here in units of 1e9 Pa.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import newton

UNIT = 1e9


def system(wave, omega, k, vs, vp, density):
    mu, inertia = density * vs**2 / UNIT, density * omega**2 / UNIT
    if wave == "love":
        return np.array([[0, 1 / mu], [k**2 * mu - inertia, 0]])
    axial = density * vp**2 / UNIT
    coupling = k * (1 - 2 * mu / axial)
    stretch = 4 * k**2 * mu * (1 - mu / axial) - inertia
    return np.array(
        [
            [0, k, 1 / mu, 0],
            [-coupling, 0, 0, 1 / axial],
            [stretch, 0, 0, coupling],
            [0, -inertia, -k, 0],
        ]
    )


def solutions(wave, ground, omega, k):
    """At the top of the solids, the waves that decay with depth, and the factor taken from them."""
    thickness, *materials = ground
    layers = [row for row in zip(*materials, strict=True) if row[0] != 0]
    rates, waves = np.linalg.eig(system(wave, omega, k, *layers[-1]))
    basis, size, factor = waves[:, rates.real < 0], len(rates) // 2, 1
    basis = basis @ np.linalg.inv(basis[:size])
    for height, layer in zip(thickness[::-1], layers[-2::-1], strict=False):
        # In short steps, so that the solutions stay independent.
        steps = int(abs(k) * height / 3) + 1
        step = expm(-system(wave, omega, k, *layer) * height / steps)
        for _ in range(steps):
            basis, triangle = np.linalg.qr(step @ basis)
            factor *= np.linalg.det(triangle)
    return basis[:size], basis[size:], factor


def determinant(wave, ground, frequency, velocity):
    """Zero at the modes. One layer of water may lie on top."""
    thickness, vs, vp, density = ground
    omega = 2 * np.pi * frequency
    k = omega / velocity
    motion, stress, factor = solutions(wave, ground, omega, k + 0j)
    if vs[0] == 0 and wave == "rayleigh":
        rate = np.sqrt(k**2 - (omega / vp[0]) ** 2 + 0j)
        stress[1] += motion[1] * density[0] * omega**2 * np.tanh(rate * thickness[0]) / rate / UNIT
    return np.linalg.det(stress) * factor


def complex_root(wave, ground, q, frequency, near):
    """The phase velocity for shear and bulk moduli times 1 + i / Q. Water is not damped."""
    thickness, vs, vp, density = ground
    factor = np.where(vs == 0, 1, np.sqrt(1 + 1j / q))
    damped = thickness, vs * factor, vp * factor, density
    start = near * (1 + 0.5j / q[vs > 0].mean())
    return newton(lambda c: determinant(wave, damped, frequency, c), start, tol=1e-9, maxiter=99)
