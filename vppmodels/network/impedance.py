"""The passive network as seen from the pairs of nodes where current is injected.

Near an operating point the pairs inject `dj = alpha dw + beta conj(dw) + g`, where `dw` is the
change of their voltage. That is linear over the reals only, so it is solved in real numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from vppmodels.arrays import Complexes, Floats

_DENSE_PAIRS = 220
_DENSE_ENTRIES = 1_000_000


class Response(NamedTuple):
    """A real-linear map from pair currents `g` to the state, for matrices of columns.

    `Re(c.T @ forward(g)) == Re(adjoint(c).T @ g)`.
    """

    forward: Callable[[Complexes], Complexes]
    adjoint: Callable[[Complexes], Complexes]


class SparseImpedance:
    """One sparse factorisation of the network; raises `RuntimeError` if it is singular."""

    def __init__(self, matrix: sparse.csc_array, drive: Complexes, pairs: sparse.csr_array) -> None:
        self._matrix = matrix
        self._pairs = pairs
        self._into_nodes = sparse.csr_array(pairs.T)
        self._factors = _lu(matrix)
        self.idle_state: Complexes = self._factors.solve(drive)
        self.idle_voltages: Complexes = pairs @ self.idle_state

    def states(self, currents: Complexes) -> Complexes:
        """The change of the state that pair currents cause."""
        return np.asarray(self._factors.solve(self._into_nodes @ currents))

    def voltages(self, currents: Complexes) -> Complexes:
        """The change of the pair voltages that pair currents cause."""
        return np.asarray(self._pairs @ self.states(currents))

    def passive(self) -> Response:
        """The response when no other current follows the voltage."""
        return Response(self.states, lambda c: self._pairs @ self._factors.solve(c, "T"))

    def loaded(self, alpha: Complexes, beta: Complexes) -> Response:
        """The response when the pairs' currents follow their voltages."""
        direct = self._matrix - self._into_nodes @ sparse.diags_array(alpha) @ self._pairs
        mirror = -self._into_nodes @ sparse.diags_array(beta) @ self._pairs
        plus, minus = direct + mirror, direct - mirror
        real = sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")
        factors = _lu(real)
        return Response(
            lambda g: _joined(factors.solve(_split(self._into_nodes @ g))),
            lambda c: self._pairs @ _joined(factors.solve(_split(c.conj()), "T")).conj(),
        )


class DenseImpedance(SparseImpedance):
    """The same with the pairs' transfer impedances stored, which is faster for a few pairs."""

    def __init__(self, matrix: sparse.csc_array, drive: Complexes, pairs: sparse.csr_array) -> None:
        super().__init__(matrix, drive, pairs)
        self._to_states = super().states(np.eye(pairs.shape[0], dtype=complex))
        self._to_voltages: Complexes = pairs @ self._to_states

    def states(self, currents: Complexes) -> Complexes:
        return self._to_states @ currents

    def voltages(self, currents: Complexes) -> Complexes:
        return self._to_voltages @ currents

    def loaded(self, alpha: Complexes, beta: Complexes) -> Response:
        count = len(alpha)
        if count == 0:
            return self.passive()
        direct = alpha[:, None] * self._to_voltages
        mirror = beta[:, None] * self._to_voltages.conj()
        real = _split(np.concatenate([-direct - mirror, 1j * (mirror - direct)], axis=1))
        real.flat[:: 2 * count + 1] += 1.0
        factors, pivots, info = lapack.dgetrf(real)
        if info:
            raise RuntimeError("the Jacobian is singular")

        def solve(right: Complexes, transposed: int) -> Complexes:
            return _joined(lapack.dgetrs(factors, pivots, _split(right), transposed)[0])

        return Response(
            lambda g: self.states(solve(g, 0)),
            lambda c: solve((self._to_states.T @ c).conj(), 1).conj(),
        )


def factorise(
    matrix: sparse.csc_array, drive: Complexes, pairs: sparse.csr_array
) -> SparseImpedance:
    """The faster of the two forms for a network of this size."""
    count, size = pairs.shape
    small = 0 < count <= _DENSE_PAIRS and count * size <= _DENSE_ENTRIES
    return (DenseImpedance if small else SparseImpedance)(matrix, drive, pairs)


def _lu(matrix: sparse.csc_array) -> SuperLU:
    """A feeder is nearly a tree: a symmetric ordering fills in little, and supernodes are tiny."""
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options=options)


def _split(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def _joined(values: Floats) -> Complexes:
    half = len(values) // 2
    return np.asarray(values[:half] + 1j * values[half:])
