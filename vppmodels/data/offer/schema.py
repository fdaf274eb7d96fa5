"""The offer: a small model of a whole day, which names no device or bus."""

from __future__ import annotations

from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from vppmodels.arrays import Bools, Floats
from vppmodels.data.array_fields import Lower, Matrix, Upper, Vector, require_shapes
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.data.input_file import check_format
from vppmodels.data.model import InputModel
from vppmodels.data.offer.network import AddedLimits, PeriodNetwork
from vppmodels.data.validation import validate
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults
from vppmodels.io.json_file import read_json

OFFER_FORMAT = 2


class UnitRamp(InputModel):
    """Bounds on `p[t] - p[t-1]` in MW, signed; those of the first period are not used."""

    down_mw: Lower
    up_mw: Upper

    def ramp(self) -> Ramp:
        """As the blocks take it."""
        return Ramp(self.down_mw, self.up_mw)


class UnitStore(InputModel):
    """An energy state that starts at 0 and is bounded at the end of each period, in MWh.

    `efficiency` applies to charging and again to discharging, unless `rates` gives the rows that
    `EnergyStore` takes. The LP's ceiling is exact for outputs that discharge just in the periods
    marked in `discharging`. The units of a `pool` are parts of the same batteries.
    """

    floor_mwh: Lower
    ceiling_mwh: Upper
    retention: float = Field(gt=0)
    efficiency: float = Field(default=1.0, gt=0, le=1)
    rates: Matrix | None = None
    discharging: tuple[bool, ...] | None = None
    pool: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.floor_mwh)
        if self.discharging is not None:
            require_shapes(self, discharging=(count,))
        if self.rates is not None:
            require_shapes(self, rates=(count, 3))
            if (self.rates < 0).any() or (self.rates[:, 1] < self.rates[:, 0]).any():
                raise ValueError("rates: none may be negative, nor the second below the first")
        return self

    @property
    def lossy(self) -> bool:
        """Whether a cycle loses energy."""
        if self.rates is None:
            return self.efficiency < 1
        return bool((self.rates[:, 1] > self.rates[:, 0]).any())

    def store(self) -> Store:
        """As the blocks take it."""
        one_way = self.efficiency
        return Store(0.0, self.floor_mwh, self.ceiling_mwh, self.retention, one_way, one_way)


class UnitLevel(InputModel):
    """A depth of discharge in MWh that starts at 0: `d[t] = retention[t] d[t-1] + hours p[t]`.

    It lies between 0 and `depth_mwh[t]`, (d[t-1], p[t]) lies in the polygon with the vertices
    `windows[t]`, and period `t` costs `cost[t] d[t-1]` per hour.
    """

    retention: Vector
    depth_mwh: Vector
    windows: tuple[Matrix, ...]
    cost: Vector

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = (len(self.windows),)
        require_shapes(self, retention=count, depth_mwh=count, cost=count)
        _require_polygons(self.windows, "windows")
        if (self.retention < 0).any():
            raise ValueError("retention: must not be negative")
        return self


class UnitTrajectories(InputModel):
    """Whole days that a unit can follow: a row for each, with its output and its cost per hour.

    One that is `exclusive` cannot be mixed with anything else, so only the MIP has it. One
    may be only a part of a day, from the first period in its row of `spans` to before the second,
    and 0 elsewhere. The weights `w` then keep `A @ w = 0`; each row of `joints` is a row, a column
    and that coefficient of `A`.
    """

    p_mw: Matrix
    cost: Matrix
    exclusive: tuple[bool, ...] = Field(min_length=1)
    spans: Matrix | None = None
    joints: Matrix | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shapes(self, cost=self.p_mw.shape, exclusive=(len(self.p_mw),))
        if (self.spans is None) != (self.joints is None):
            raise ValueError("spans: give it together with joints, or neither")
        if self.joints is not None:
            require_shapes(self, spans=(len(self.p_mw), 2), joints=(len(self.joints), 3))
            places = self.joints.reshape(-1, 3)[:, :2]
            if ((places < 0) | (places >= (len(places), len(self.p_mw))) | (places % 1 != 0)).any():
                raise ValueError("joints: an entry names a row or column that does not exist")
        return self

    @cached_property
    def active(self) -> Bools:
        """By trajectory and period, whether it covers the period."""
        if self.spans is None:
            return np.ones(self.p_mw.shape, dtype=bool)
        periods = np.arange(self.p_mw.shape[1])
        return np.asarray((self.spans[:, :1] <= periods) & (periods < self.spans[:, 1:]))

    @cached_property
    def usual(self) -> Floats:
        """The most frequent output in each period; measured from it, they need fewest entries."""
        outputs = (
            np.unique(p[at], return_counts=True)
            for p, at in zip(self.p_mw.T, self.active.T, strict=True)
        )
        return np.array([p[counts.argmax()] if len(p) else 0.0 for p, counts in outputs])


class UnitRows(InputModel):
    """Coupling of no standard form: `lower <= A @ y <= upper` for `y = [p, q, cost, inner]`.

    Each row of `entries` is a row number, a column number and that coefficient of `A`. `p`, `q`
    and `cost` have one column a period; the `inner` columns have bounds of their own.
    """

    entries: Matrix
    lower: Lower
    upper: Upper
    inner_lower: Lower
    inner_upper: Upper

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shapes(self, entries=(len(self.entries), 3), upper=self.lower.shape)
        require_shapes(self, inner_upper=self.inner_lower.shape)
        return self


class VirtualUnit(InputModel):
    """A virtual generator or battery. Every list has one entry a period.

    `charts` are the vertices of its (p, q) polygons. A row of `cost` is the `CostTerms` of p.
    With `trajectories`, the unit is the convex hull of those and of all the rest, its envelope.
    The first unit of a pool holds the trajectories of the whole pool.
    """

    charts: tuple[Matrix, ...]
    cost: Matrix
    ramp: UnitRamp | None = None
    store: UnitStore | None = None
    rows: UnitRows | None = None
    level: UnitLevel | None = None
    trajectories: UnitTrajectories | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.charts)
        require_shapes(self, cost=(count, 4))
        _require_polygons(self.charts, "charts")
        if self.level:
            require_shapes(self.level, cost=(count,))
        if self.trajectories:
            require_shapes(self.trajectories, p_mw=(len(self.trajectories.p_mw), count))
        if count and (self.cost[:, [0, 3]] < 0).any():
            raise ValueError("cost: a quadratic or discharge term is negative, so it is not convex")
        if self.ramp:
            require_shapes(self.ramp, down_mw=(count,), up_mw=(count,))
        if self.store:
            require_shapes(self.store, floor_mwh=(count,), ceiling_mwh=(count,))
        if self.rows and len(self.rows.entries):
            places = self.rows.entries[:, :2]
            ends = (len(self.rows.lower), 3 * count + len(self.rows.inner_lower))
            if ((places < 0) | (places >= ends) | (places % 1 != 0)).any():
                raise ValueError("rows: an entry names a row or column that does not exist")
        return self

    @property
    def pooled(self) -> bool:
        """Whether it is a unit of the offer's pool of batteries."""
        return self.store is not None and self.store.pool

    @property
    def further_inputs(self) -> int:
        """How many inputs it gives the network beside p and q; see `VirtualUnitBlock.inputs`."""
        weights = len(self.trajectories.p_mw) if self.trajectories else 0
        return (self.level is not None) + self.pooled + weights

    @property
    def p_range(self) -> Floats:
        """The least and greatest output in each period."""
        ends = np.array([(chart[:, 0].min(), chart[:, 0].max()) for chart in self.charts]).T
        if self.trajectories or self.pooled:
            ends = np.vstack([ends, self.trajectories.p_mw if self.trajectories else 0 * ends])
        return np.array([ends.min(axis=0), ends.max(axis=0)])

    def cost_terms(self, period: int) -> CostTerms:
        """Its cost per hour in a period."""
        return CostTerms(*self.cost[period].tolist())


class Baseline(InputModel):
    """The plant's best day at a flat price: power at the PCC and cost per hour, by period."""

    p_mw: Vector
    q_mvar: Vector
    cost: Vector


class Offer(InputModel):
    """Virtual units, tied to the PCC by `limits` and to each other by `added`.

    The inputs of both are every unit's p, every unit's q, and then each unit's further inputs.
    `fixed_cost_per_hour` is the cost, in each period, of whatever no unit moves. Format 1 has no
    level, trajectories, pool, rates or added constraints. A `baseline` is stated only where the
    units cannot follow it; the MIP may then choose it in their place.

    `confidence`, `scope` and `hold_hours` are the case's. An offer that states no scope promises
    each limit alone; a joint one without `hold_hours` holds for its whole horizon. `misses_mw` has
    for each period equally likely amounts by which the plant gives more than its schedule.
    """

    format: Literal[1, 2] = 1
    start: datetime
    step_minutes: float = Field(gt=0)
    confidence: float = Field(gt=0, le=1)
    scope: Literal["limit", "period", "day"] = "limit"
    hold_hours: float | None = Field(default=None, gt=0)
    fixed_cost_per_hour: Vector
    units: tuple[VirtualUnit, ...]
    limits: tuple[PeriodNetwork, ...] = Field(min_length=1)
    added: AddedLimits | None = None
    baseline: Baseline | None = None
    misses_mw: Matrix | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shapes(self, fixed_cost_per_hour=(self.periods,))
        if self.misses_mw is not None:
            require_shapes(self, misses_mw=(self.periods, max(self.misses_mw.shape[1], 1)))
        if any(len(unit.charts) != self.periods for unit in self.units):
            raise ValueError(f"units: each needs one chart for each of the {self.periods} periods")
        inputs = sum(2 + unit.further_inputs for unit in self.units)
        for limits in self.limits:
            require_shapes(limits, pcc=(2, inputs))
        if any(unit.trajectories for unit in [u for u in self.units if u.pooled][1:]):
            raise ValueError("units: only the first unit of the pool may have trajectories")
        if self.baseline:
            count = (self.periods,)
            require_shapes(self.baseline, p_mw=count, q_mvar=count, cost=count)
        if self.added:
            self.added.require_columns(self.periods * (inputs + 2))
        return self

    @property
    def has_binaries(self) -> bool:
        """Whether its MIP holds more than its LP."""
        return self.baseline is not None or any(
            (unit.store is not None and unit.store.lossy)
            or (unit.trajectories is not None and any(unit.trajectories.exclusive))
            for unit in self.units
        )

    @property
    def periods(self) -> int:
        """The number of periods."""
        return len(self.limits)

    @property
    def hours(self) -> float:
        """The length of a period."""
        return self.step_minutes / 60

    def to_json(self) -> str:
        """The text of `offer.json`."""
        return self.model_dump_json(exclude_none=True) + "\n"


def _require_polygons(polygons: tuple[Floats, ...], name: str) -> None:
    if any(len(vertices) == 0 or vertices.shape[1] != 2 for vertices in polygons):
        raise ValueError(f"{name}: each needs at least one vertex of two numbers")


def load_offer(path: str | Path) -> Offer:
    """Read an `offer.json`; it needs no case."""
    file = Path(path)
    keys = read_json(file)
    if not isinstance(keys, dict) or "format" not in keys or "units" not in keys:
        raise InputError(f"{file}: not an offer; `vppmodels offer` writes one")
    if keys["format"] != 1:
        check_format(keys, OFFER_FORMAT, file)
    faults = Faults()
    offer = validate(Offer, keys, str(file), faults)
    faults.raise_any()
    assert offer is not None
    return offer
