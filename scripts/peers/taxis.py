"""A population that climbs the gradient of a signal which it makes with a delay, in km and days; and NGSolve on it.

    u_t = D_U laplace(u) - div(CHI u grad(v)) + GROWTH u (1 - u),    v_t = D_V laplace(v) + u(t - DELAY) - v

The script is the semi-implicit BDF2 method on two threads. Diffusion is implicit, with Cholesky factors that are
made once. Taxis is extrapolated. It is applied as a form, or, tuned, by matrices that are made once. The mass is
lumped.
"""

import time
from collections import deque

import numpy as np

import spatialdde as sd

D_U, D_V, CHI, GROWTH, DELAY, DAYS = 4.0, 10.0, 12.0, 0.3, 2.0, 30.0
EVERY = 2.0


def start(mesh):
    x, y = (mesh.points - mesh.points.mean(axis=0)).T
    return 0.02 + sum(
        np.exp(-((x - a) ** 2 + (y - b) ** 2) / 200) for a, b in ((-30, 0), (20, -25), (10, 40))
    )


def case(mesh):
    equations = {
        "u": f"{D_U}*laplace(u) - div({CHI}*u*grad(v)) + {GROWTH}*u*(1 - u)",
        "v": f"{D_V}*laplace(v) + u(t - {DELAY}) - v",
    }
    tables = {"mesh": mesh, "initial": {"u": start(mesh)}, "time": {"end": DAYS}, "output": {"every": EVERY}}
    return sd.load({"model": {"equations": equations}} | tables)


def _by_its_form(ngsolve, space, centroid):
    (trial, test), density, signal = space.TnT(), ngsolve.GridFunction(space), ngsolve.GridFunction(space)
    form = ngsolve.BilinearForm(
        CHI * density * ngsolve.grad(trial) * ngsolve.grad(test) * centroid, nonassemble=True
    )
    found = signal.vec.CreateVector()

    def taxis(u, v):
        density.vec.FV().NumPy()[:], signal.vec.FV().NumPy()[:] = u, v
        form.Apply(signal.vec, found)
        return found.FV().NumPy()

    return taxis


def _by_matrices(ngsolve, space, centroid):
    """The same numbers, from the integrals over each cell of a field and of its gradient."""
    trial, numbers, vectors = (
        space.TrialFunction(),
        ngsolve.L2(space.mesh, order=0),
        ngsolve.VectorL2(space.mesh, order=0),
    )
    sums = ngsolve.BilinearForm(trial * numbers.TestFunction() * centroid).Assemble().mat
    slopes = ngsolve.BilinearForm(ngsolve.grad(trial) * vectors.TestFunction() * centroid).Assemble().mat
    back, areas = (
        slopes.CreateTranspose(),
        ngsolve.LinearForm(numbers.TestFunction() * centroid).Assemble().vec,
    )
    nodal, by_cell, flux = sums.CreateRowVector(), sums.CreateColVector(), slopes.CreateColVector()
    factor = CHI / areas.FV().NumPy() ** 2

    def taxis(u, v):
        for field, matrix, out in ((u, sums, by_cell), (v, slopes, flux)):
            nodal.FV().NumPy()[:] = field
            out.data = matrix * nodal
        flux.FV().NumPy().reshape(2, -1)[:] *= factor * by_cell.FV().NumPy()
        nodal.data = back * flux
        return nodal.FV().NumPy()

    return taxis


def with_ngsolve(mesh, step, is_tuned=True):
    """Returns u at the outputs after the start, and the seconds in the time loop, with the factorisations."""
    import ngsolve

    from peers.with_ngsolve import space_on

    ngsolve.SetNumThreads(2)
    space = space_on(mesh)
    trial, test = space.TnT()
    centroid = ngsolve.dx(intrules={ngsolve.TRIG: ngsolve.IntegrationRule([(1 / 3, 1 / 3)], [0.5])})
    corners = ngsolve.dx(
        intrules={ngsolve.TRIG: ngsolve.IntegrationRule([(0, 0), (1, 0), (0, 1)], [1 / 6] * 3)}
    )
    taxis = (_by_matrices if is_tuned else _by_its_form)(ngsolve, space, centroid)
    mass = ngsolve.LinearForm(test * ngsolve.dx).Assemble().vec.FV().NumPy().copy()
    given, found = (ngsolve.GridFunction(space).vec.CreateVector() for _ in range(2))

    def inverses(a):
        forms = (
            ngsolve.BilinearForm(
                d * ngsolve.grad(trial) * ngsolve.grad(test) * centroid + weight * trial * test * corners,
                symmetric=True,
            )
            for d, weight in ((D_U, a), (D_V, a + 1))
        )
        return [form.Assemble().mat.Inverse(inverse="sparsecholesky") for form in forms]

    def solved(inverse, right):
        given.FV().NumPy()[:] = right
        found.data = inverse * given
        return found.FV().NumPy().copy()

    u = old_u = start(mesh)
    v = old_v = np.zeros_like(u)
    past, began = deque([u] * round(DELAY / step)), time.perf_counter()
    outputs = []
    with ngsolve.TaskManager():
        first, later = inverses(1 / step), inverses(1.5 / step)
        for count in range(round(DAYS / step)):
            for_u, for_v = later if count else first
            known_u, known_v = (
                (2 * new - old / 2 if count else new) / step for new, old in ((u, old_u), (v, old_v))
            )
            guess, old_u, old_v = 2 * u - old_u, u, v
            v = solved(for_v, mass * (known_v + past.popleft()))
            u = solved(for_u, taxis(guess, v) + mass * (known_u + GROWTH * guess * (1 - guess)))
            past.append(u)
            outputs += [u] * ((count + 1) % round(EVERY / step) == 0)
    return np.array(outputs), time.perf_counter() - began
