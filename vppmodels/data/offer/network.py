"""A period's network as anonymous linear rows, with an allowance for the AC equations."""

from typing import Self

from pydantic import Field, PositiveInt, model_validator
from scipy.sparse import csr_array

from vppmodels.data.array_fields import Lower, Matrix, Upper, Vector, require_shapes
from vppmodels.data.model import InputModel


class Losses(InputModel):
    """What the linear network leaves out, as a convex function of a few modes of its inputs `z`.

    mode = modes @ z + mode_offset, between mode_min and mode_max
    loss + unmet >= curvature @ mode**2 + constant, in MW and Mvar
    loss <= cap, and 0 <= unmet <= unmet_cap at `unmet_price` per MWh or Mvarh

    `unmet` is loss that no DER covers, by which the PCC may fall short. Each limit row gains
    `row_curvature @ mode**2`. Each mode's square is replaced by so many `chords` on either side of
    0, by default three. Where the phases of DERs move apart, by `u` MW and Mvar in all,
    `imbalance * u**2` more MW are lost; an offer has no use for that.
    """

    modes: Matrix
    mode_offset: Vector
    mode_min: Vector
    mode_max: Vector
    chords: tuple[PositiveInt, ...] | None = None
    curvature: Matrix
    constant: Vector
    imbalance: float | None = Field(default=None, ge=0)
    cap: Vector
    unmet_cap: Vector
    unmet_price: float = Field(ge=0)
    row_curvature: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        modes, pair = (len(self.modes),), (2,)
        require_shapes(self, mode_offset=modes, mode_min=modes, mode_max=modes)
        require_shapes(self, curvature=pair + modes)
        if self.chords is not None:
            require_shapes(self, chords=modes)
        require_shapes(self, constant=pair, cap=pair, unmet_cap=pair)
        return self


class PeriodNetwork(InputModel):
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


class AddedLimits(InputModel):
    """What the user has added, within or across periods: `A @ y <= bounds`.

    `y` holds the inputs, P and Q of one period after another, and then the `inner` columns, which
    have bounds of their own. Each row of `entries` is a row, a column and that coefficient of `A`.
    If `priced`, the last inner columns are a further cost per hour, one for each period.
    """

    entries: Matrix
    bounds: Vector
    inner_lower: Lower
    inner_upper: Upper
    priced: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_shapes(self, entries=(len(self.entries), 3), inner_upper=self.inner_lower.shape)
        return self

    def require_columns(self, outer: int) -> None:
        """Raise `ValueError` unless the entries suit that many columns before the inner ones."""
        places = self.entries.reshape(-1, 3)[:, :2]
        ends = (len(self.bounds), outer + len(self.inner_lower))
        if ((places < 0) | (places >= ends) | (places % 1 != 0)).any():
            raise ValueError("added: an entry names a row or column that does not exist")

    def matrix(self, outer: int) -> csr_array:
        """`A`, with that many columns before the inner ones."""
        rows, columns, values = self.entries.reshape(-1, 3).T
        shape = (len(self.bounds), outer + len(self.inner_lower))
        return csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
