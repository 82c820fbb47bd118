"""NGSolve on two threads, with spatialdde's own iteration: its predictor, its split correction, its inexact
inner solves and its test on the residual. One assembly serves all species, and Jacobi CG solves.
"""

import math
import time
from collections import deque

import netgen.meshing
import ngsolve
import numpy as np

from peers.lombardy import BETA, DELAY, NU_I, NU_S, PHI_D, PHI_R, STEP, TOLERANCE, initial_state, period


def space_on(mesh):
    grid = netgen.meshing.Mesh(dim=2)
    grid.AddPoints(np.column_stack([mesh.points, np.zeros(len(mesh.points))]))
    grid.AddElements(dim=2, index=grid.AddRegion("all", dim=2), data=mesh.cells.astype(np.int32), base=0)
    return ngsolve.H1(ngsolve.Mesh(grid), order=1)


class Diffusion:
    def __init__(self, mesh):
        space = space_on(mesh)
        trial, test = space.TnT()
        self.density = ngsolve.GridFunction(space)
        centroid = ngsolve.dx(intrules={ngsolve.TRIG: ngsolve.IntegrationRule(ngsolve.TRIG, 1)})
        self.form = ngsolve.BilinearForm(
            self.density * ngsolve.grad(trial) * ngsolve.grad(test) * centroid
        ).Assemble()
        self.mass = ngsolve.LinearForm(test * ngsolve.dx).Assemble().vec.FV().NumPy().copy()
        rows, columns, _ = self.form.mat.COO()
        self.diagonal = np.flatnonzero(np.array(rows) == np.array(columns))
        self.matrix = self.form.mat.CreateMatrix()
        self.given, self.found = self.density.vec.CreateVector(), self.density.vec.CreateVector()

    def assemble(self, density):
        self.density.vec.FV().NumPy()[:] = density
        self.form.Assemble()

    def apply(self, u):
        self.given.FV().NumPy()[:] = u
        self.found.data = self.form.mat * self.given
        return self.found.FV().NumPy() / self.mass

    def solve(self, nu, y, reduction):
        self.matrix.AsVector().data = nu * STEP * self.form.mat.AsVector()
        self.matrix.AsVector().FV().NumPy()[self.diagonal] += self.mass
        self.given.FV().NumPy()[:] = self.mass * y
        solver = ngsolve.CGSolver(self.matrix, self.matrix.CreateSmoother(), tol=reduction, maxiter=2000)
        self.found.data = solver * self.given
        return self.found.FV().NumPy()


def solve(mesh, days):
    """Returns the final totals, and the seconds in the time loop."""
    ngsolve.SetNumThreads(2)
    operator, state = Diffusion(mesh), initial_state(mesh)
    recent, dead, past = [state[:3]], state[3], deque([state[1]] * round(DELAY / STEP))
    began = time.perf_counter()
    with ngsolve.TaskManager():
        for step in range(round(days / STEP)):
            if step < 3 or period(step) != period(step - 1):
                recent = recent[:1]
            late = past.popleft()
            guess = sum((-1) ** k * math.comb(len(recent), k + 1) * u for k, u in enumerate(recent))
            recent = [take_step(operator, guess, recent[0], late, period(step)), *recent[:3]]
            dead = dead + STEP * PHI_D * late
            past.append(recent[0][1])
    return np.array([*recent[0], dead]) @ operator.mass, time.perf_counter() - began


def take_step(operator, u, old, late, column):
    beta, nus, weights = BETA[column], (NU_S[column], NU_I[column], NU_S[column]), operator.mass
    for passes in range(200):
        operator.assemble(np.maximum(u.sum(axis=0), 0))
        pressure = beta * (u[1] + late)
        rates = [-pressure * u[0], pressure * u[0] - (PHI_R + PHI_D) * late, PHI_R * late]
        y = (
            u
            - old
            + STEP * np.array([nu * operator.apply(v) - f for nu, v, f in zip(nus, u, rates, strict=True)])
        )
        allowed, sizes = TOLERANCE * np.sqrt(u**2 @ weights), np.sqrt(y**2 @ weights)
        if passes and (sizes <= allowed).all():
            return u
        by_s, by_i = STEP * pressure, STEP * beta * u[0]
        moved = (by_s * y[0] + by_i * y[1]) / (1 + by_s - by_i)
        y[0] -= moved
        y[1] += moved
        for k, reduction in enumerate(np.clip(0.5 * allowed / sizes, 0.02, 0.2)):
            u[k] -= operator.solve(nus[k], y[k], reduction)
    raise RuntimeError("Picard did not converge")
