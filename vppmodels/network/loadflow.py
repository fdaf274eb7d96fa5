"""The multi-phase load flow: a fixed-point iteration, then Newton's method where that stalls."""

from copy import copy

import numpy as np
from scipy import sparse

from vppmodels.arrays import Bools, Complexes, Floats
from vppmodels.errors import LoadFlowError
from vppmodels.network.feeder import Feeder
from vppmodels.network.impedance import DenseImpedance, Response, factorise
from vppmodels.network.node_pairs import NodePairs

TOLERANCE_PU = 1e-9
_FIXED_POINT_STEPS = 50
_HISTORY = 4
_NEWTON_STEPS = 25
_NEWTON_SETBACKS, _PROGRESS = 3, 0.95  # give up after so many steps that shrink by less
_LARGEST_NEWTON_STEP_PU = 0.2
# OpenDSS's load models jump at their voltage limits, so a load may have no side to settle on.
_CHATTER_PU = 2e-5
_LOADING_STEP, _REPORTED_LOADING_STEP = 1 / 4, 1 / 64


class LoadFlow:
    """Solves for the pair currents `j` in `j = currents(idle voltages + Z j)`.

    Inputs and currents have one column a sample.
    """

    def __init__(self, feeder: Feeder, pairs: NodePairs) -> None:
        self._name = feeder.name
        self._pairs = pairs
        anchors = pairs.incidence.T @ sparse.diags_array(pairs.anchor[:, 0]) @ pairs.incidence
        try:
            self.network = factorise(
                sparse.csc_array(feeder.matrix + anchors), feeder.drive, pairs.incidence
            )
        except RuntimeError as error:
            raise LoadFlowError(
                f"{feeder.name}: the admittance matrix is singular; look for a branch without "
                "impedance, or a winding that is connected to nothing"
            ) from error
        self._idle = self.network.idle_voltages[:, None]
        self._idle_state = self.network.idle_state[:, None]

    def with_source(self, multiple: float) -> "LoadFlow":
        """The same factors, under a multiple of the file's source voltage."""
        other = copy(self)
        other._idle = multiple * self.network.idle_voltages[:, None]
        other._idle_state = multiple * self.network.idle_state[:, None]
        return other

    def voltages(self, currents: Complexes) -> Complexes:
        """The voltage across each pair."""
        return self._idle + self.network.voltages(currents)

    def states(self, currents: Complexes) -> Complexes:
        """The feeder's state."""
        return self._idle_state + self.network.states(currents)

    def tangent(self, inputs: Floats, voltages: Complexes) -> Response:
        """The exact response of the state to extra pair currents, at one operating point."""
        return self.network.loaded(*self._pairs.derivatives(voltages, self._pairs.demand(inputs)))

    def solve(
        self, inputs: Floats, start: Complexes | None, tolerance: float
    ) -> tuple[Complexes, Bools]:
        """The pair currents from the pair voltages `start`, and which samples converged."""
        voltages = self._idle if start is None else start
        with np.errstate(all="ignore"):
            currents, converged = self._iterate(inputs, voltages, tolerance)
            for sample in np.flatnonzero(~converged):
                found = self._newton_or_ramp(inputs[:, [sample]], voltages)
                converged[sample] = found is not None
                currents[:, [sample]] = np.nan if found is None else found
        return currents, converged

    def failure(self, inputs: Floats) -> LoadFlowError:
        """The error for one column of inputs that has no solution."""
        with np.errstate(all="ignore"):
            reached = self._ramp(inputs, _REPORTED_LOADING_STEP)[1]
        return LoadFlowError(
            f"{self._name}: the load flow did not converge. It has a solution up to about "
            f"{reached:.0%} of this load and generation, so the feeder cannot carry it: check "
            "the units of the powers, the load profile, and the impedances"
        )

    def _iterate(
        self, inputs: Floats, voltages: Complexes, tolerance: float
    ) -> tuple[Complexes, Bools]:
        demand = self._pairs.demand(inputs)
        # On a small network an iteration costs less than its acceleration.
        accelerated = inputs.shape[1] == 1 and not isinstance(self.network, DenseImpedance)
        history: list[tuple[Complexes, Complexes]] = []
        for _ in range(_FIXED_POINT_STEPS):
            currents = self._pairs.currents(voltages, demand)
            voltages, previous = self.voltages(currents), voltages
            change = np.abs(voltages - previous)
            if not (change >= tolerance).any():
                break
            if accelerated:
                history = [*history[-_HISTORY:], (voltages, voltages - previous)]
                voltages = _extrapolated(history)
        return currents, change.max(axis=0, initial=0.0) < tolerance

    def _newton_or_ramp(self, inputs: Floats, start: Complexes) -> Complexes | None:
        found = self._newton(inputs, start)
        if found is None:
            found, reached = self._ramp(inputs, _LOADING_STEP)
            return found if reached == 1 else None
        return found

    def _ramp(self, inputs: Floats, least_step: float) -> tuple[Complexes | None, float]:
        """Raise the inputs from zero, which stays on the high-voltage branch of solutions."""
        currents, voltages, reached, step = None, self._idle, 0.0, 0.5
        while reached < 1 and step >= least_step:
            share = min(1.0, reached + step)
            found = self._newton(share * inputs, voltages)
            if found is None:
                step /= 2
            else:
                currents, voltages, reached = found, self.voltages(found), share
        return currents, reached

    def _newton(self, inputs: Floats, voltages: Complexes) -> Complexes | None:
        demand = self._pairs.demand(inputs)
        currents = self._pairs.currents(voltages, demand)
        size, least, setbacks = np.inf, np.inf, 0
        for _ in range(_NEWTON_STEPS):
            voltages = self.voltages(currents)
            mismatch = self._pairs.currents(voltages, demand) - currents
            if not np.isfinite(mismatch).all():
                return None
            alpha, beta = self._pairs.derivatives(voltages, demand)
            try:
                move = self._pairs.incidence @ self.network.loaded(alpha, beta).forward(mismatch)
            except RuntimeError:
                return None
            size = np.abs(move).max()
            step = mismatch + alpha[:, None] * move + beta[:, None] * move.conj()
            currents = currents + step * min(1.0, _LARGEST_NEWTON_STEP_PU / size)
            least, setbacks = min(least, size), setbacks + (size > _PROGRESS * least)
            if size < TOLERANCE_PU or setbacks == _NEWTON_SETBACKS:
                break
        return currents if size < _CHATTER_PU else None


def _extrapolated(history: list[tuple[Complexes, Complexes]]) -> Complexes:
    """Anderson acceleration: the mix of recent iterates whose changes cancel best."""
    if len(history) == 1:
        return history[0][0]
    iterates, changes = (np.hstack(part) for part in zip(*history, strict=True))
    differences = changes[:, :-1] - changes[:, -1:]
    products = (differences.conj().T @ np.hstack([differences, -changes[:, -1:]])).real
    if not np.isfinite(products).all():
        return iterates[:, -1:]
    weights = np.linalg.lstsq(products[:, :-1], products[:, -1:])[0]
    return np.asarray(iterates[:, -1:] + (iterates[:, :-1] - iterates[:, -1:]) @ weights)
