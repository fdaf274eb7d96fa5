"""The current injected at each pair of nodes that has loads, generators or ports."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.network.feeder import Feeder, incidence
from vppmodels.network.injections import Scaling

_DENSE_ENTRIES = 20_000  # below this a dense product beats the overhead of a sparse one


def compact(matrix: sparse.sparray) -> Any:
    """The matrix in the form that multiplies fastest."""
    rows = sparse.csr_array(matrix)
    return rows.toarray() if rows.shape[0] * rows.shape[1] <= _DENSE_ENTRIES else rows


class Demand(NamedTuple):
    """The power of the `ports` by pair, the nominal one of the file's `terms`, and both by pair."""

    ports: Complexes
    terms: Complexes
    nominal: Complexes


class NodePairs:
    """Wye and delta injections in one form. Arrays have a row a pair and a column a sample.

    Where only loads tie a node's voltage down, their nominal admittance is the pair's `anchor`:
    it joins the network matrix, and the pair injects its current back.
    """

    def __init__(self, feeder: Feeder, ports: Sequence[tuple[int, int]], scaling: Scaling) -> None:
        terms = self._terms = feeder.injections
        pairs = np.concatenate(
            [np.column_stack([terms.plus, terms.minus]), np.array(ports, np.intp).reshape(-1, 2)]
        )
        unique, pair_of = np.unique(pairs, axis=0, return_inverse=True)
        self._pair_of_term, self._pair_of_port = np.split(pair_of.ravel(), [len(terms.power)])
        self.incidence = incidence(unique, len(feeder.drive))
        self.count = len(unique)
        self._unit_powers: dict[int, tuple[Ints, Ints]] = {}

        def gather(pairs: Ints, values: Complexes) -> sparse.csr_array:
            return sparse.csr_array(
                (values, (pairs, np.arange(len(pairs)))), (self.count, len(pairs))
            )

        of_terms = gather(self._pair_of_term, np.ones(len(terms.power), complex))
        scaled, fixed = terms.by_scale(scaling)
        self._of_terms, self._scaled, self._fixed = (
            compact(of_terms),
            compact(scaled),
            fixed[:, None],
        )
        self._nominal_scaled = compact(of_terms @ scaled)
        self._nominal_fixed = of_terms @ self._fixed
        self.from_ports = compact(gather(self._pair_of_port, np.ones(len(ports), complex)))

        lowest, highest = terms.constant_power_band()
        self._lowest, self._highest = np.zeros((self.count, 1)), np.full((self.count, 1), np.inf)
        np.maximum.at(self._lowest[:, 0], self._pair_of_term, lowest)
        np.minimum.at(self._highest[:, 0], self._pair_of_term, highest)

        floating = np.isin(unique, feeder.floating_nodes)
        anchored = floating[:, 0] != floating[:, 1]
        anchored |= np.isin(unique, _without_admittance(feeder)).any(axis=1)
        loads = of_terms @ (terms.power * terms.is_load / terms.rated**2)
        self.anchor = -loads.conj()[:, None] * anchored[:, None]
        self._anchored = bool(self.anchor.any())

    def port_power(self, inputs: Floats) -> Complexes:
        """The power of the ports at each pair, for columns `[p, q, scales]`."""
        ports = len(self._pair_of_port)
        return np.asarray(self.from_ports @ (inputs[:ports] + 1j * inputs[ports : 2 * ports]))

    def unit_powers(self, count: int) -> tuple[Complexes, Ints]:
        """Columns of 1 MW or 1 Mvar at one pair, and which of them the first ports' p and q are."""
        if count not in self._unit_powers:
            pairs, places = np.unique(self._pair_of_port[:count], return_inverse=True)
            self._unit_powers[count] = pairs, np.append(places, places + len(pairs))
        pairs, columns = self._unit_powers[count]
        power, own = np.zeros((self.count, 2 * len(pairs)), complex), np.arange(len(pairs))
        power[pairs, own], power[pairs, len(pairs) + own] = 1.0, 1.0j
        return power, columns

    def demand(self, inputs: Floats) -> Demand:
        """What columns `[p, q, scales]` ask of the pairs."""
        ports, scales = self.port_power(inputs), inputs[2 * len(self._pair_of_port) :]
        nominal = ports + self._nominal_scaled @ scales + self._nominal_fixed
        return Demand(ports, self._scaled @ scales + self._fixed, nominal)

    def power_by_scale(self, magnitude: Floats) -> Any:
        """The matrix of each pair's power for 1 of each scale, at one column of voltages."""
        if self._is_constant(magnitude):
            return self._nominal_scaled
        return self._of_terms @ (self._scaled * self._multiples(magnitude))

    def currents(self, voltages: Complexes, demand: Demand) -> Complexes:
        """The current that each pair injects at these voltages."""
        injected: Complexes = (self._power(np.abs(voltages), demand) / voltages).conj()
        return injected + self.anchor * voltages if self._anchored else injected

    def derivatives(self, voltages: Complexes, demand: Demand) -> tuple[Complexes, Complexes]:
        """`alpha` and `beta` in `d currents = alpha dw + beta conj(dw)`, for one column."""
        magnitude = np.abs(voltages)
        beta = -(self._power(magnitude, demand) / voltages**2).conj()
        alpha = self.anchor
        if not self._is_constant(magnitude):
            slopes = self._terms.slopes(magnitude[self._pair_of_term].T).T
            rate = (self._of_terms @ (demand.terms * slopes)).conj()
            alpha = alpha + rate / (2 * magnitude)
            beta = beta + rate / (2 * magnitude) * voltages / voltages.conj()
        return alpha[:, 0], beta[:, 0]

    def _power(self, magnitude: Floats, demand: Demand) -> Complexes:
        if self._is_constant(magnitude):
            return demand.nominal
        terms = demand.terms * self._multiples(magnitude)
        return np.asarray(demand.ports + self._of_terms @ terms)

    def _multiples(self, magnitude: Floats) -> Floats:
        return self._terms.multiples(magnitude[self._pair_of_term].T).T

    def _is_constant(self, magnitude: Floats) -> bool:
        return bool(((magnitude > self._lowest) & (magnitude <= self._highest)).all())


def _without_admittance(feeder: Feeder) -> Ints:
    """Floating nodes that no branch touches, such as the star point of an ungrounded load."""
    entries = np.diff(feeder.matrix.indptr)[feeder.floating_nodes]
    return np.asarray(feeder.floating_nodes[entries <= 1])
