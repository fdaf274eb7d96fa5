import numpy as np
import pytest

from support.single_bus import plant_of
from vppmodels import Chp, CurtailableLoad, Pv, Storage, Wind
from vppmodels.case_studies.common.operating import compile_fleet
from vppmodels.case_studies.common.period_fleet import period_fleet

STEADY = (
    Chp(name="chp", p_min_mw=0.1, p_max_mw=0.6, s_max_mva=0.7, cost_per_mw2h=4, cost_per_hour=2),
    Storage(name="battery", p_max_mw=0.5, e_max_mwh=1, e_initial_mwh=0.5, charge_cost_per_mwh=3),
)
VARYING = {
    "phases alone": Pv(name="x", p_max_mw=1, profile="f", phases=("a", "c"), balanced=False),
    "balanced": Wind(name="x", p_max_mw=1, s_max_mva=0.8, profile="f", phases=("a", "b", "c")),
    "standing cost": CurtailableLoad(
        name="x", demand_mw=0.4, profile="f", curtailable_share=0.5, curtailment_cost_per_mwh=90
    ),
    "chords that move": Pv(name="x", p_max_mw=1, profile="f", cost_per_mw2h=7),
}


def numbers(fleet):
    program = fleet.program
    matrices = [m.toarray() for m in (program.matrix, fleet.set_points, fleet.costs)]
    bounds = [program.row_lower, program.row_upper, program.col_lower, program.col_upper]
    return [*matrices, *bounds, fleet.set_point_offset, fleet.cost_offset]


@pytest.mark.parametrize("chords", [1, 6])
@pytest.mark.parametrize("kind", VARYING)
def test_it_equals_the_blocks_built_anew(kind, chords):
    plant = plant_of(STEADY[0], VARYING[kind], STEADY[1], profiles={"f": [0.0, 1.0, 0.3, 0.0]})
    for period in (2, 0, 1, 3):
        built = compile_fleet(plant, period=period, chords=chords)
        for ours, theirs in zip(
            numbers(period_fleet(plant, period, chords)), numbers(built), strict=True
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-12)
