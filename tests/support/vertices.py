"""Vertices of a small polytope by brute force, as a reference for the solvers."""

from itertools import combinations

import numpy as np


def enumerate_vertices(matrix, lower, upper):
    """Every point of `lower <= matrix @ u <= upper` at which independent rows bind."""
    size = matrix.shape[1]
    ends = np.array(list(np.ndindex(*[2] * size)))
    found = []
    for rows in map(list, combinations(range(len(matrix)), size)):
        if abs(np.linalg.det(matrix[rows])) > 1e-9:
            points = np.linalg.solve(matrix[rows], np.where(ends, upper[rows], lower[rows]).T).T
            values = points @ matrix.T
            found.extend(points[((values >= lower - 1e-8) & (values <= upper + 1e-8)).all(axis=1)])
    return np.unique(np.round(found, 10), axis=0)
