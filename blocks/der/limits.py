"""The limits that a plant's DERs are scheduled within."""

from vppmodels.blocks.der.registry import block_class_of
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.limits import DerLimits


def planned_limits(plant: Plant, number: int) -> DerLimits:
    """A DER's own limits from the plant's state on, less the reserve that it holds."""
    block_class_of(plant.ders[number])  # refuses a kind without a block
    if plant.reserves is not None:
        return plant.reserves.limits[number]
    return DerLimits.of(plant.ders[number], plant.horizon, plant.state)


def limit_option(plant: Plant, number: int) -> dict[str, DerLimits]:
    """The keyword of `DerData.build` that gives it `planned_limits`, unless they are its own."""
    own = plant.state is None and not plant.is_joint
    return {} if own else {"limits": planned_limits(plant, number)}
