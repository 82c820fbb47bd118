"""The textbook script: scikit-fem reassembles in each Picard iteration; SciPy's GMRES with Jacobi solves."""

import time
from collections import deque

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import gmres
from skfem.helpers import dot, grad

from peers.lombardy import BETA, DELAY, NU_I, NU_S, PHI_D, PHI_R, STEP, TOLERANCE, initial_state, period


@skfem.BilinearForm
def diffusion(u, v, w):
    return w["n"] * dot(grad(u), grad(v))


def solve_linear(matrix, right, guess):
    solution, failed = gmres(matrix, right, guess, rtol=1e-8, M=sparse.diags(1 / matrix.diagonal()))
    if failed:
        raise RuntimeError("GMRES did not converge")
    return solution


def solve(mesh, days):
    """Returns the final totals, and the seconds in the time loop."""
    basis = skfem.Basis(
        skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), skfem.ElementTriP1(), intorder=1
    )
    mass = skfem.LinearForm(lambda v, _: v).assemble(basis)
    s, i, r, d = initial_state(mesh)
    past = deque([i] * round(DELAY / STEP))
    began = time.perf_counter()
    for step in range(round(days / STEP)):
        beta, nu_s, nu_i = (table[period(step)] for table in (BETA, NU_S, NU_I))
        late, (s_old, i_old, r_old) = past.popleft(), (mass * u / STEP for u in (s, i, r))
        for _ in range(200):
            before = s, i, r
            stiffness = diffusion.assemble(basis, n=basis.interpolate(np.maximum(s + i + r, 0)))
            s = solve_linear(sparse.diags(mass * (1 / STEP + beta * (i + late))) + nu_s * stiffness, s_old, s)
            right = i_old + mass * (beta * s - PHI_R - PHI_D) * late
            i = solve_linear(sparse.diags(mass * (1 / STEP - beta * s)) + nu_i * stiffness, right, i)
            r = solve_linear(sparse.diags(mass / STEP) + nu_s * stiffness, r_old + mass * PHI_R * late, r)
            changes = (
                np.linalg.norm(new - old) / np.linalg.norm(new)
                for new, old in zip((s, i, r), before, strict=True)
            )
            if max(changes) < TOLERANCE:
                break
        else:
            raise RuntimeError("Picard did not converge")
        d = d + STEP * PHI_D * late
        past.append(i)
    return np.array([s, i, r, d]) @ mass, time.perf_counter() - began
