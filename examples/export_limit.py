"""Your own constraints in the range OPF: build, change, solve and read, as separate steps."""

import pyomo.environ as pyo

import vppmodels as vm

NOON = 12

model = vm.build_range_opf("cigre15", NOON)
free, _ = vm.solve_range_opf(model)

vpp = model.vpp
model.contract = pyo.Constraint(expr=vpp.p[NOON] <= 1.5)
# The heat network needs these two engines to make at least 0.7 MW between them.
engines = [vpp.fleet.devices[name] for name in ("chp5", "chp8")]
model.heat = pyo.Constraint(expr=sum(engine.total_p[NOON] for engine in engines) >= 0.7)
limited, set_points = vm.solve_range_opf(model)

for label, polygon in (("free", free), ("limited", limited)):
    least, most = polygon.p_range
    print(f"{label}: {least:.2f} to {most:.2f} MW, area {polygon.area:.1f} MW Mvar")
