"""The coefficients of the network and chance-constraint blocks in one period."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.data.case.linear import LinearNetwork, set_point_box
from vppmodels.data.case.plant import LIMIT_KINDS, Plant
from vppmodels.data.case.power_margins import POWER_ROW_NAMES, PowerMargins
from vppmodels.uncertainty import ErrorModel

#: A polygon of 16 sides gives up at most 1.9 % of a rating.
CURRENT_SIDES = 16
VOLTAGE_HIGH, VOLTAGE_LOW, CURRENT, POWER = range(len(LIMIT_KINDS))
# Slope, room to the limit, kind, element and angle of some constraints.
_Rows = tuple[Floats, Floats, Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class NetworkConstraints:
    """One period, linear in the set-points `x` about `point`.

    (P, Q) at the PCC = pcc_matrix @ x + pcc_offset, (45)-(46)
    matrix @ x + errors @ e <= limits holds with the confidence asked for, (32)-(33)
    matrix @ x <= bounds is its deterministic equivalent, (39)-(43)

    Constraint `i` limits element `elements[i]` of the kind `LIMIT_KINDS[kinds[i]]`. A current has
    one for each side of a polygon, whose outward normal is at `angles[i]`. The first three are
    the power margins, whose bounds may be infinite.
    """

    plant: Plant = field(repr=False)
    period: int
    point: Floats
    pcc_matrix: Floats
    pcc_offset: Floats
    matrix: Floats
    errors: Floats
    limits: Floats
    bounds: Floats
    kinds: Ints
    elements: Ints
    angles: Floats

    def pcc(self, set_points: Floats) -> Floats:
        """(P, Q) at the PCC; the last axis of `set_points` is `x`."""
        return np.asarray(set_points @ self.pcc_matrix.T + self.pcc_offset)

    def at_confidence(
        self, plant: Plant, confidence: float | None, errors: ErrorModel | None = None
    ) -> NetworkConstraints:
        """With the margins of a confidence no higher than it was screened for, or other errors."""
        confidences, bounds = plant.confidences(confidence), self.limits.copy()
        errors = errors or (plant.errors[self.period] if plant.errors else None)
        bounds[:3] = PowerMargins.of(plant, self.period, errors).bounds(confidences["power"])
        if errors and len(bounds) > 3:
            levels = np.array(list(confidences.values()))[self.kinds[3:]]
            bounds[3:] -= errors.quantile(self.errors[3:], levels)
        return replace(self, bounds=bounds)

    def keeping(self, rows: Bools) -> NetworkConstraints:
        """Only the marked constraints, and the power margins."""
        rows = rows | (self.kinds == POWER)
        fields = ("matrix", "errors", "limits", "bounds", "kinds", "elements", "angles")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    def row_name(self, plant: Plant, row: int) -> str:
        """A constraint in the user's terms."""
        return limit_name(plant, self.kinds[row], self.elements[row])

    def describe_excess(self, plant: Plant, row: int, excess: float) -> str:
        """A violated constraint and its excess, with the unit."""
        return describe_excess(plant, self.kinds[row], self.elements[row], excess)

    @property
    def row_weights(self) -> Floats:
        """Weights that make excesses comparable: 0.01 p.u., 10 % of a rating, 0.1 MW."""
        return np.where(self.kinds < CURRENT, 100.0, 10.0)

    @property
    def keys(self) -> Ints:
        """A number that identifies each constraint, whatever the point of linearisation."""
        sides = np.floor(self.angles * CURRENT_SIDES / (2 * np.pi) + 1e-6).astype(int)
        limit = self.elements * len(LIMIT_KINDS) + self.kinds
        return np.asarray(limit * CURRENT_SIDES + sides % CURRENT_SIDES)


def limit_name(plant: Plant, kind: int, element: int) -> str:
    """A limit in the user's terms."""
    if kind == POWER:
        return POWER_ROW_NAMES[element]
    if kind == CURRENT:
        return f"current limit of {plant.grid.current_names[element]}"
    side = "upper" if kind == VOLTAGE_HIGH else "lower"
    return f"{side} voltage limit at {plant.grid.voltage_names[element]}"


def describe_excess(plant: Plant, kind: int, element: int, excess: float) -> str:
    """A broken limit and its excess, with the unit."""
    amount = {POWER: f"{excess:.4g} MW", CURRENT: f"{100 * excess:.3g} % of its rating"}
    return f"{limit_name(plant, kind, element)} by {amount.get(kind, f'{excess:.3g} p.u.')}"


def period_model(
    plant: Plant, network: LinearNetwork, confidence: float | None = None, *, spare: float = 0.0
) -> NetworkConstraints:
    """The constraints of a linear network, but for those that no set-points can bring near.

    A voltage is near its limit within `spare` p.u., and a current within ten times that part of its
    rating.
    """
    period, point, count = network.period, network.point, len(network.point)
    low, high = set_point_box(plant, period)
    levels = set(plant.confidences(confidence).values())
    reach = _error_reach(plant, period, max(levels))
    middle = np.concatenate([(low + high) / 2 - point, np.zeros(len(reach))])
    radius = np.concatenate([(high - low) / 2, reach])

    margins = PowerMargins.of(plant, period, None)
    on_power = np.hstack([margins.matrix, np.zeros((3, len(reach)))])
    parts: list[_Rows] = [
        (on_power, np.full(3, np.inf), np.full(3, POWER), np.arange(3), np.zeros(3))
    ]
    if plant.network is not None:
        parts += _near_voltages(plant, network, middle, radius, spare)
        parts.append(_near_currents(network, middle, radius, 10 * spare))
    slope, room, kinds, elements, angles = (np.concatenate(p) for p in zip(*parts, strict=True))

    matrix = np.ascontiguousarray(slope[:, :count])
    limits = room + matrix @ point
    pcc_matrix = np.array([network.pcc_slope.real[:count], network.pcc_slope.imag[:count]])
    pcc_offset = np.array([network.pcc.real, network.pcc.imag]) - pcc_matrix @ point
    rows = (matrix, slope[:, count:].copy(), limits, limits, kinds, elements, angles)
    model = NetworkConstraints(plant, period, point, pcc_matrix, pcc_offset, *rows)
    model = model.at_confidence(plant, max(levels))
    # The errors' reach is generous, so screen once more with the margins themselves.
    greatest = matrix @ (low + high) / 2 + np.abs(matrix) @ (high - low) / 2
    model = model.keeping(greatest >= model.bounds - spare * 100 / model.row_weights)
    return model if len(levels) == 1 else model.at_confidence(plant, confidence)


def _near_voltages(
    plant: Plant, network: LinearNetwork, middle: Floats, radius: Floats, spare: float
) -> Iterator[_Rows]:
    v_min, v_max = plant.voltage_band(network.period)
    slope = network.voltage_slope
    shift, swing = slope @ middle, np.abs(slope) @ radius
    for kind, sign, limit in ((VOLTAGE_HIGH, 1, v_max), (VOLTAGE_LOW, -1, v_min)):
        room = sign * (limit - network.voltage)
        near = np.flatnonzero(sign * shift + swing >= room - spare)
        yield sign * slope[near], room[near], np.full(len(near), kind), near, np.zeros(len(near))


def _near_currents(network: LinearNetwork, middle: Floats, radius: Floats, spare: float) -> _Rows:
    apothem, slope = np.cos(np.pi / CURRENT_SIDES), network.loading_slope
    centres = network.loading + slope @ middle
    branches = np.flatnonzero(np.abs(centres) + np.abs(slope) @ radius >= apothem - spare)
    # A corner of the polygon faces the present current, so the full rating is there to use.
    turns = (np.arange(CURRENT_SIDES) + 0.5) * 2 * np.pi / CURRENT_SIDES
    angles = np.angle(network.loading[branches])[:, None] + turns
    facing, slope = np.exp(-1j * angles), slope[branches]
    # Opposite sides swing alike. One side at a time, as all at once can take a gigabyte.
    half = facing.T[: CURRENT_SIDES // 2]
    swings = np.transpose([np.abs((side[:, None] * slope).real) @ radius for side in half] * 2)
    near = ((facing * centres[branches, None]).real + swings >= apothem - spare).nonzero()
    facing, elements = facing[near], branches[near[0]]
    rows = facing.real[:, None] * slope.real[near[0]]
    rows -= facing.imag[:, None] * slope.imag[near[0]]
    room = apothem - (facing * network.loading[elements]).real
    return rows, room, np.full(len(room), CURRENT), elements, angles[near]


def _error_reach(plant: Plant, period: int, confidence: float) -> Floats:
    """A vector `r` with `Quant(confidence | a @ e) <= abs(a) @ r` for every direction `a`.

    Each side of each error gets an equal part of the risk, which holds for any distribution.
    """
    if not plant.errors or not (count := len(plant.errors[period].profiles)):
        return np.zeros(0)
    if plant.network is None:  # there is no limit to screen
        return np.zeros(count)
    level = min(1 - (1 - confidence) / (2 * count), np.nextafter(1.0, 0.0))
    sides = plant.errors[period].quantile(np.vstack([np.eye(count), -np.eye(count)]), level)
    return np.asarray(np.reshape(sides, (2, count)).max(axis=0).clip(min=0))
