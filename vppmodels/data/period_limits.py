"""A period's network as anonymous linear rows, with an allowance for the AC equations."""

from typing import Self

from pydantic import model_validator

from vppmodels.data.array_fields import Matrix, Vector, require_shapes
from vppmodels.data.model import InputModel


class Losses(InputModel):
    """What the linear network leaves out, as a convex function of a few modes of its inputs `z`.

    mode = modes @ z + mode_offset, between mode_min and mode_max
    to_pcc @ loss >= curvature @ mode**2 + constant, with 0 <= loss <= cap (MW and Mvar)

    Each limit row gains `row_curvature @ mode**2 + row_cover @ loss`, and the cost per hour
    gains `price @ loss`.
    """

    modes: Matrix
    mode_offset: Vector
    mode_min: Vector
    mode_max: Vector
    curvature: Matrix
    constant: Vector
    cap: Vector
    to_pcc: Matrix
    price: Vector
    row_curvature: Matrix
    row_cover: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        modes, pair = (len(self.modes),), (2,)
        require_shapes(self, mode_offset=modes, mode_min=modes, mode_max=modes)
        require_shapes(self, curvature=pair + modes, to_pcc=(2, 2))
        require_shapes(self, constant=pair, cap=pair, price=pair)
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
            require_shapes(losses, row_curvature=(rows, modes), row_cover=(rows, 2))
        return self
