"""Every vertex of a polytope in a few dimensions, by walking along its edges."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from vppmodels.solvers.polytope import Polytope
from vppmodels.solvers.program import Vector

# A box in more dimensions, once some of its corners are cut, has more vertices than fit.
_MOST_DIMENSIONS = 14
_MOST_ENTRIES = 20_000_000
# Each face moves out by up to this part of its width, so that no more meet in a vertex than must.
_NUDGE = 1e-7
_BATCH = 2000


def vertices_of(polytope: Polytope, has_time: Callable[[], bool]) -> Vector | None:
    """Points, one a row, whose hull contains the polytope; None if they are too many to list.

    They are its vertices, some more than once. Each is where the faces meet that meet in a vertex
    of the nudged polytope. Whatever the nudge, one of them is furthest in any direction.
    """
    faces = polytope.faces
    axes = null_space(faces.equalities) if faces.equalities.size else np.eye(len(faces.centre))
    count, size = len(faces.slack), axes.shape[1]
    if size == 0:
        return faces.centre[None]
    if size > _MOST_DIMENSIONS:
        return None
    rng = np.random.default_rng(0)
    normals, sides = faces.normals @ axes / faces.width[:, None], faces.slack / faces.width
    nudged = sides + _NUDGE * rng.uniform(0.1, 1, count)
    # A set of faces is known by the exclusive or of their marks.
    marks = rng.integers(1, 2**63, count)
    layer = _first_vertex(normals, nudged, rng)[None]
    keys, earlier = np.bitwise_xor.reduce(marks[layer], axis=1), marks[:0]
    found: list[Vector] = []
    while len(layer):
        entering = []
        for bases in np.split(layer, range(_BATCH, len(layer), _BATCH)):
            if not has_time() or sum(map(np.size, found)) > _MOST_ENTRIES:
                return None
            inverse = np.linalg.inv(normals[bases])
            room = nudged - np.einsum("nij,nj->ni", inverse, nudged[bases]) @ normals.T
            np.put_along_axis(room, bases, np.inf, axis=1)
            if not room.min() > 1e-14:
                return None  # round-off has led the walk astray, so it may miss a vertex
            found.append(faces.centre + np.einsum("nij,nj->ni", inverse, sides[bases]) @ axes.T)
            closing = -inverse.transpose(0, 2, 1) @ normals.T
            entering.append((closing / room[:, None, :]).argmax(axis=2))
        met = np.vstack(entering)
        reached, first = np.unique(keys[:, None] ^ marks[layer] ^ marks[met], return_index=True)
        new = ~np.isin(reached, np.concatenate([earlier, keys]))
        vertex, left = np.divmod(first[new], size)
        layer, earlier, keys = layer[vertex], keys, reached[new]
        layer[np.arange(len(layer)), left] = met[vertex, left]
    return np.vstack(found)


def _first_vertex(normals: Vector, sides: Vector, rng: np.random.Generator) -> np.ndarray:
    """The faces of a vertex: from the origin, go to a face, and on within it to the next."""
    point, met = np.zeros(normals.shape[1]), list[int]()
    for _ in point:
        free = null_space(normals[met]) if met else np.eye(len(point))
        direction = free @ rng.normal(size=free.shape[1])
        room = sides - normals @ point
        room[met] = np.inf
        rates = normals @ direction / room
        met.append(int(rates.argmax()))
        point = point + direction / rates.max()
    return np.array(met)
