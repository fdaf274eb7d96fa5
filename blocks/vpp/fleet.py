"""All the DERs of a plant."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.limits import limit_option
from vppmodels.blocks.der.linearity import linearity_faults
from vppmodels.blocks.der.registry import block_class_of, der_block
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError, VppError


@declare_custom_block("Fleet", rule="build")
class FleetData(BlockData):
    """The block of every DER, with no network. `devices[name]` is a DER's block.

    set_points(t):  the vector `x` of (29), MW and Mvar
    cost[t]:        the sum of the DERs' costs per hour, (60)
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        period: int | None = None,
        chords: int | None = None,
        around: Floats | None = None,
    ) -> None:
        """`around` has one row for each DER; see `DerData.build` for the options."""
        self.periods = list(range(len(plant.horizon))) if period is None else [period]
        self.der = pyo.Block([der.name for der in plant.ders], concrete=True)
        for number, der in enumerate(plant.ders):
            near = None if around is None else around[number]
            options = {"period": period, "chords": chords, "around": near}
            limits = limit_option(plant, number) if period is None else {}
            attach_der(self.der[der.name], der, plant.horizon, **options, **limits)
        costs = {t: sum(device.cost[t] for device in self.devices.values()) for t in self.periods}
        self.cost = pyo.Expression(self.periods, rule=costs)

    @property
    def devices(self) -> dict[str, DerData]:
        """The block of each DER, by name."""
        return {name: holder.device for name, holder in self.der.items()}

    def set_points(self, t: int) -> list[Any]:
        """Active and then reactive output of every DER phase."""
        devices = self.devices.values()
        active = [device.p[phase, t].expr for device in devices for phase in device.phases]
        return active + [device.q[phase, t].expr for device in devices for phase in device.phases]


def attach_der(holder: Any, der: Der, horizon: Horizon, **options: Any) -> None:
    """Build a DER's block as `holder.device`. With `chords` it must be a linear program."""
    block_class = block_class_of(der)
    place = f"der {der.name!r}: its block {block_class.__name__}"
    try:
        holder.device = der_block(der, horizon, **options)
    except VppError:
        raise
    except Exception as error:
        raise InputError(f"{place} failed to build: {type(error).__name__}: {error}") from error
    if options.get("chords") is None or block_class.is_standard():
        return
    if faults := list(linearity_faults(holder.device)):
        raise InputError(*(f"{place} must be linear and continuous, but {f}" for f in faults))


if TYPE_CHECKING:
    Fleet: Callable[..., FleetData]
