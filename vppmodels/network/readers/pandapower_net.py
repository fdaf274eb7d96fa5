"""A `Feeder` from a pandapower net."""

import copy
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network.feeder import Bus, Feeder
from vppmodels.network.readers import pandapower_matrices as matrices
from vppmodels.network.readers import pandapower_notes as notes
from vppmodels.network.readers import pandapower_solution as solutions
from vppmodels.network.readers import supply
from vppmodels.network.readers.balanced import BalancedNetwork, Part, described_bus, supplied_part
from vppmodels.network.readers.pandapower_controls import with_controls
from vppmodels.network.readers.pandapower_devices import SOLVED_MVAR, devices
from vppmodels.network.readers.pandapower_faults import faults
from vppmodels.network.readers.pandapower_objects import controllers
from vppmodels.network.readers.pandapower_profiles import Profiles, read_profiles
from vppmodels.network.readers.pandapower_ratings import ammeters, separate_rated_switches
from vppmodels.network.readers.pandapower_tables import (
    Net,
    column,
    in_service,
    label,
    title,
)
from vppmodels.network.readers.unbalanced import three_phase_feeder


def read_net(net: Net, pcc: str | None, *, file: str, name: str) -> Feeder:
    """Convert a net, which is left unchanged; `file` is what messages call it."""
    try:
        with matrices.quietly():
            return _read(net, pcc, file, name)
    except (InputError, LoadFlowError):
        raise
    except Exception as error:  # pandapower reports bad data in many types
        raise InputError(
            f"{file}: pandapower cannot build this network ({type(error).__name__}: {error}); "
            "`pandapower.diagnostic` may find the cause"
        ) from error


def _read(given: Net, pcc: str | None, file: str, name: str) -> Feeder:
    if found := [f"{file}: {fault}" for fault in faults(given)]:
        raise InputError(*found)
    if not dict(_sources(given)):
        supply.choose_pcc(file, {}, pcc)
    acting = list(controllers(given))
    profiles = read_profiles(given, [one for one in acting if one.saved.is_a("ConstControl")])
    acting = [one for one in acting if not one.saved.is_a("ConstControl")]
    net = _working_copy(given)
    three_phase, remarks = _choose_phases(net)
    remarks += [*notes.notes(given), *profiles.notes]
    solution = solutions.solve(net)
    held = _hold_solution(net, solution, file)
    joined = copy.deepcopy(net) if three_phase else net
    part = supplied_part(_network(net, file, profiles, remarks), pcc)
    feeder, build = part.feeder(name), matrices.balanced_matrices
    if three_phase:
        build = matrices.three_phase_matrices
        phases, behind = build(net), matrices.source_impedances(net, part.pcc_bus)
        feeder = three_phase_feeder(feeder, part, phases.admittance, phases.ends, behind)
        solution = solutions.solve_three_phase(joined, part)
    feeder = _with_shapes(_checked(feeder, part, solution, held), net, profiles)
    return with_controls(feeder, part, net, acting, build)


def _working_copy(given: Net) -> Net:
    """A copy to solve and change, without the time series and the options for the solver."""
    net = copy.copy(given)
    net.pop("profiles", None)
    net.pop("output_writer", None)
    net["controller"] = given["controller"].iloc[:0]
    net["user_pf_options"] = matrices.physical_options(given)
    return copy.deepcopy(net)


def _choose_phases(net: Net) -> tuple[bool, list[str]]:
    """Whether the feeder has three phases, with notes; if so, the net is made ready for that."""
    if in_service(net, "asymmetric_load").empty and in_service(net, "asymmetric_sgen").empty:
        return False, []
    if reasons := list(notes.three_phase_faults(net)):
        return False, [
            "Asymmetric loads and generators count with the sum of their phases, so the worst "
            f"phase is not seen: {'; '.join(reasons)}."
        ]
    remarks = list(notes.three_phase_notes(net))
    net.user_pf_options["voltage_depend_loads"] = False
    for kind, code in (("trafo", "t"), ("trafo3w", "t3"), ("xward", None), ("impedance", None)):
        net[kind] = in_service(net, kind).copy()  # `runpp_3ph` asks for the data of idle ones too
        gone = (net.switch.et == code) & ~net.switch.element.isin(net[kind].index)
        net["switch"] = net.switch[~gone].copy()
    for field in ("gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"):
        net.impedance[field] = column(net.impedance, field, 0.0)
    if len(net.trafo):
        net.trafo["vector_group"] = net.trafo.vector_group.map(notes.winding_letters)
    return True, remarks


def _hold_solution(net: Net, solution: solutions.Solution | None, file: str) -> list[str]:
    """Write into the tables what pandapower's load flow sets, and name the options that do so."""
    options = net.user_pf_options
    held = [name for name in ("distributed_slack", "tdpf") if options.get(name)]
    if solution is None:
        if held:
            raise InputError(f"{file}: pandapower finds no load flow with {' and '.join(held)} set")
        return []
    # Beside a voltage-dependent load `res_gen` is right only at a limit; we find the Mvar there.
    beside = net.gen.bus.map(str).isin(matrices.voltage_dependence(net))
    holding = np.isclose(net.res_gen.vm_pu[net.gen.index], net.gen.vm_pu, rtol=0, atol=1e-9)
    net.gen[SOLVED_MVAR] = net.res_gen.q_mvar[net.gen.index].mask(beside & holding)
    if options.pop("distributed_slack", False):
        net.gen["p_mw"] = (net.res_gen.p_mw / net.gen.scaling).fillna(0.0)
    if options.pop("tdpf", False):
        net.line["r_ohm_per_km"] = net.res_line.r_ohm_per_km.fillna(net.line.r_ohm_per_km)
        options.pop("consider_line_temperature", None)
    return held


def _network(net: Net, file: str, profiles: Profiles, remarks: list[str]) -> BalancedNetwork:
    dependence = matrices.voltage_dependence(net)
    remarks = [*remarks, *notes.shared_dependence(net, dependence), *separate_rated_switches(net)]
    built = matrices.balanced_matrices(net)
    wards = (label("xward", net.xward, index) for index in net.xward.index)
    return BalancedNetwork(
        file,
        built.admittance,
        dict(zip(map(str, net.bus.index), built.nodes.tolist(), strict=True)),
        dict(_sources(net)),
        list(devices(net, profiles, dependence)),
        list(_buses(net)),
        built.ends,
        list(ammeters(net, built)),
        remarks,
        dict(zip(wards, built.ward_nodes.tolist(), strict=True)),
        profiles.shapes,
    )


def _checked(
    feeder: Feeder, part: Part, solution: solutions.Solution | None, held: list[str]
) -> Feeder:
    """The feeder once it agrees with pandapower, with notes on what is held for that."""
    file = part.network.file
    remarks = [f"What the option {name} sets is held at the file's solution." for name in held]
    machines = [d.label for d in part.devices if d.label.startswith("gen ") and not d.held_voltage]
    if machines := [*dict.fromkeys(machines)]:
        remarks.append(supply.VOLTAGE_CONTROL.format(supply.listed(machines)))
    try:
        difference = solutions.difference(feeder, solution) if solution else None
    except LoadFlowError:
        solution, difference = (
            None,
            "there is none here" if machines and not feeder.shapes else None,
        )
    if difference and machines:
        raise LoadFlowError(
            f"{file}: with the Mvar of {supply.listed(machines)} fixed, the load flow is not "
            f"pandapower's: {difference}. Networks that depend on voltage control, such as "
            "transmission networks, are not supported"
        )
    if difference:
        raise InputError(
            f"{file}: the load flow is not pandapower's: {difference}. The net uses a model that "
            "is not supported, or has more than one solution"
        )
    if solution is None:
        remarks.append(
            "The powers of the tables give no load flow, here or in pandapower, so the two were "
            "not compared."
        )
    return replace(feeder, notes=(*feeder.notes, *remarks))


def _with_shapes(feeder: Feeder, net: Net, profiles: Profiles) -> Feeder:
    """The feeder with the shape of its source, and without those of other parts of the net."""
    grids = in_service(net, "ext_grid")
    own = grids.index[grids.bus == int(feeder.pcc_bus)]
    source = profiles.courses.get(("ext_grid", own[0], "vm_pu")) if len(own) else None
    used = {
        name
        for element in feeder.injections.elements
        for name in (element.p_shape, element.q_shape)
    }
    used |= {unit.profile for unit in feeder.generators} | {source and source.shape}
    shapes = {name: shape for name, shape in profiles.shapes.items() if name in used}
    return replace(feeder, shapes=shapes, source_shape=source.shape if source else None)


def _buses(net: Net) -> Iterator[Bus]:
    """Each bus with its own limits, or the narrower ones of a generator there."""
    table, machines = net.bus, in_service(net, "gen")
    low, high = np.array(column(table, "min_vm_pu")), np.array(column(table, "max_vm_pu"))
    np.fmax.at(low, table.index.get_indexer(machines.bus), column(machines, "min_vm_pu"))
    np.fmin.at(high, table.index.get_indexer(machines.bus), column(machines, "max_vm_pu"))
    places = _places(net)
    for index, kv, least, most in zip(table.index, table.vn_kv, low, high, strict=True):
        bus = described_bus(str(index), kv, least, most, title(table, index))
        yield replace(bus, xy=places.get(index))


def _places(net: Net) -> dict[int, tuple[float, float]]:
    """The coordinates that can be read; they only serve the map, so the others are passed over."""
    points = {}
    if isinstance(old := net.get("bus_geodata"), pd.DataFrame):
        points = dict(
            zip(old.index, zip(column(old, "x"), column(old, "y"), strict=True), strict=True)
        )
    for index, shape in net.bus.get("geo", {}).items():
        with suppress(ValueError, TypeError, LookupError):
            x, y, *_ = (json.loads(shape) if isinstance(shape, str) else shape)["coordinates"]
            points[index] = float(x), float(y)
    return {index: (float(x), float(y)) for index, (x, y) in points.items() if math.isfinite(x + y)}


def _sources(net: Net) -> Iterator[tuple[str, tuple[str, complex]]]:
    for index, grid in in_service(net, "ext_grid").iterrows():
        voltage = grid.vm_pu * np.exp(1j * np.radians(grid.va_degree))
        yield f"ext_grid {index}", (str(grid.bus), voltage)
    for index, machine in in_service(net, "gen").iterrows():
        if machine.slack:
            yield f"gen {index}", (str(machine.bus), complex(machine.vm_pu))
