"""The offer: a small model of a whole day, which names no device or bus."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from vppmodels.data.array_fields import Lower, Matrix, Upper, Vector, require_shapes
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.data.input_file import check_format
from vppmodels.data.model import InputModel
from vppmodels.data.offer.network import PeriodLimits
from vppmodels.data.validation import validate
from vppmodels.errors import InputError
from vppmodels.io.faults import Faults
from vppmodels.io.json_file import read_json

OFFER_FORMAT = 1


class UnitRamp(InputModel):
    """Bounds on `p[t] - p[t-1]` in MW, signed; those of the first period are not used."""

    down_mw: Lower
    up_mw: Upper

    def ramp(self) -> Ramp:
        """As the blocks take it."""
        return Ramp(self.down_mw, self.up_mw)


class UnitStore(InputModel):
    """An energy state that starts at 0 and is bounded at the end of each period, in MWh."""

    floor_mwh: Lower
    ceiling_mwh: Upper
    retention: float = Field(gt=0)
    efficiency: float = Field(gt=0, le=1)

    def store(self) -> Store:
        """As the blocks take it; `efficiency` applies to charging and again to discharging."""
        one_way = self.efficiency
        return Store(0.0, self.floor_mwh, self.ceiling_mwh, self.retention, one_way, one_way)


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
    """

    charts: tuple[Matrix, ...]
    cost: Matrix
    ramp: UnitRamp | None = None
    store: UnitStore | None = None
    rows: UnitRows | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.charts)
        require_shapes(self, cost=(count, 4))
        if any(len(chart) == 0 or chart.shape[1] != 2 for chart in self.charts):
            raise ValueError("charts: each needs at least one vertex [p, q]")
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

    def cost_terms(self, period: int) -> CostTerms:
        """Its cost per hour in a period."""
        return CostTerms(*self.cost[period].tolist())


class Offer(InputModel):
    """Virtual units, tied to the PCC by `limits`, whose inputs are every unit's p and then q.

    `fixed_cost_per_hour` is the cost, in each period, of whatever no unit moves.
    """

    format: Literal[1] = 1
    start: datetime
    step_minutes: float = Field(gt=0)
    confidence: float = Field(gt=0, le=1)
    fixed_cost_per_hour: Vector
    units: tuple[VirtualUnit, ...]
    limits: tuple[PeriodLimits, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shapes(self, fixed_cost_per_hour=(self.periods,))
        if any(len(unit.charts) != self.periods for unit in self.units):
            raise ValueError(f"units: each needs one chart for each of the {self.periods} periods")
        for limits in self.limits:
            require_shapes(limits, pcc=(2, 2 * len(self.units)))
        return self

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


def load_offer(path: str | Path) -> Offer:
    """Read an `offer.json`; it needs no case."""
    file = Path(path)
    keys = read_json(file)
    if not isinstance(keys, dict) or "format" not in keys or "units" not in keys:
        raise InputError(f"{file}: not an offer; `vppmodels offer` writes one")
    check_format(keys, OFFER_FORMAT, file)
    faults = Faults()
    offer = validate(Offer, keys, str(file), faults)
    faults.raise_any()
    assert offer is not None
    return offer
