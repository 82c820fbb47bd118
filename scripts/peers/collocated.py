"""The roots of a delayed predator and its prey in a patchy habitat, with scikit-fem and SciPy alone."""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import eigs
from skfem.models import laplace, mass

import spatialdde as sd

DELAY = 1.5


def case(cells):
    rates = {
        "u": f"0.05*laplace(u) + u*(1 + 0.5*sin(x)*cos(y) - u(t - {DELAY}) - 0.5*v)",
        "v": f"0.2*laplace(v) + v*(0.5*u(t - {DELAY}) - 0.2 - 0.3*v(t - {DELAY}))",
    }
    mesh = {"rectangle": [[0, 0], [4, 3]], "cells": list(cells)}
    return sd.load(
        {"model": {"equations": rates}, "mesh": mesh, "initial": {"u": 0.8, "v": 0.5}, "time": {"end": 1}}
    )


def matrices(mesh, state):
    """A and B of dw/dt = A w + B w(t - DELAY), with a lumped mass."""
    basis = skfem.Basis(skfem.MeshTri(mesh.points.T, mesh.cells.T), skfem.ElementTriP1())
    spreading = -sparse.diags(1 / np.ravel(mass.assemble(basis).sum(axis=1))) @ laplace.assemble(basis)
    (u, v), (x, y), of = state, mesh.points.T, sparse.diags
    present = [
        [0.05 * spreading + of(1 + 0.5 * np.sin(x) * np.cos(y) - u - 0.5 * v), of(-0.5 * u)],
        [None, 0.2 * spreading + of(0.5 * u - 0.2 - 0.3 * v)],
    ]
    return sparse.bmat(present), sparse.bmat([[of(-u), None], [of(0.5 * v), of(-0.3 * v)]])


def generator(present, delayed, degree):
    """The history is a polynomial on Chebyshev's points (Breda, Maset and Vermiglio 2005)."""
    points, chebyshev = np.cos(np.pi * np.arange(degree + 1) / degree), np.polynomial.chebyshev
    slopes = chebyshev.chebval(
        points, chebyshev.chebder(np.linalg.inv(chebyshev.chebvander(points, degree)))
    ).T
    size = present.shape[0]
    first = sparse.hstack([present, sparse.csr_matrix((size, size * (degree - 1))), delayed])
    return sparse.vstack([first, sparse.kron(slopes[1:] * 2 / DELAY, sparse.eye(size))]).tocsc()


def roots(matrix, count, shift):
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return eigs(matrix, count, sigma=shift, tol=1e-9, v0=start, return_eigenvectors=False)
