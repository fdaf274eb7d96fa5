"""A period's network as anonymous linear rows, with an allowance for the AC equations."""

from typing import Self

from pydantic import Field, model_validator

from vppmodels.data.array_fields import Matrix, Vector, require_shapes
from vppmodels.data.model import InputModel


class Losses(InputModel):
    """What the linear network leaves out, as a convex function of a few modes of its inputs `z`.

    mode = modes @ z + mode_offset, between mode_min and mode_max
    loss + unmet >= curvature @ mode**2 + constant, in MW and Mvar
    loss <= cap, and 0 <= unmet <= unmet_cap at `unmet_price` per MWh or Mvarh

    `unmet` is loss that no DER covers, by which the PCC may fall short. Each limit row gains
    `row_curvature @ mode**2`.
    """

    modes: Matrix
    mode_offset: Vector
    mode_min: Vector
    mode_max: Vector
    curvature: Matrix
    constant: Vector
    cap: Vector
    unmet_cap: Vector
    unmet_price: float = Field(ge=0)
    row_curvature: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        modes, pair = (len(self.modes),), (2,)
        require_shapes(self, mode_offset=modes, mode_min=modes, mode_max=modes)
        require_shapes(self, curvature=pair + modes)
        require_shapes(self, constant=pair, cap=pair, unmet_cap=pair)
        return self


class PeriodLimits(InputModel):
    """(P, Q) at the PCC = `pcc @ z + pcc_offset - losses`, subject to `matrix @ z <= bounds`."""

    pcc: Matrix
    pcc_offset: Vector
    matrix: Matrix
    bounds: Vector
    losses: Losses | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows, inputs = len(self.bounds), self.pcc.shape[1]
        require_shapes(self, pcc=(2, inputs), pcc_offset=(2,), matrix=(rows, inputs))
        if losses := self.losses:
            modes = len(losses.modes)
            require_shapes(losses, modes=(modes, inputs))
            require_shapes(losses, row_curvature=(rows, modes))
        return self
