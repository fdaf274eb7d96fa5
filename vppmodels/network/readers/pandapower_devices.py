"""The loads, generators and batteries in the tables of a pandapower net."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.network.injections import Element
from vppmodels.network.readers import der_limits
from vppmodels.network.readers.balanced import DELTA, WYE, Device
from vppmodels.network.readers.der_limits import Stated, kind_in, limit
from vppmodels.network.readers.pandapower_profiles import Course, Profiles
from vppmodels.network.readers.pandapower_tables import Net, in_service, label, names, number

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "sn_mva")
SOLVED_MVAR = "solved_q_mvar"  # the column of `gen` for what pandapower's load flow gives
_POWERS = ("p_mw", "q_mvar")
_SELF_DISCHARGE = "self-discharge_percent_per_day"  # only SimBench has this column

Courses = dict[str, Course]  # by column


def devices(net: Net, profiles: Profiles, dependence: Mapping[str, Floats]) -> Iterator[Device]:
    """Every injection that is in service, with `scaling` and its bus's voltage dependence."""
    courses: dict[tuple[str, int], Courses] = {}
    for (kind, index, variable), course in profiles.courses.items():
        courses.setdefault((kind, index), {})[variable] = course
    for kind in READERS:
        table = in_service(net, kind)
        for index, cells in zip(table.index, table.to_dict("records"), strict=True):
            row = SimpleNamespace(**{str(key): value for key, value in cells.items()})
            _apply_limits(net, kind, row)
            element = Element(label(kind, table, index), names(kind, table, index))
            legs = DELTA if getattr(row, "type", None) == "delta" else WYE
            whole = Device(element, str(row.bus), 0j, legs=legs)
            given = whole, row, courses.get((kind, index), {})
            for part, values, own in _phases(*given) if kind.startswith("asym") else [given]:
                for device in _following(kind, part, values, own, profiles):
                    shares = None if kind == "gen" else dependence.get(device.bus)
                    yield from [device] if shares is None else _by_exponent(device, shares)


def _apply_limits(net: Net, kind: str, row: Any) -> None:
    """Clip a generator's powers where the saved options say so, and read its capability curve."""
    if kind not in ("sgen", "gen"):
        return
    options = net.user_pf_options
    low, high = (number(row, field) for field in ("min_q_mvar", "max_q_mvar"))
    curves = None
    if number(row, "reactive_capability_curve") and "q_capability_characteristic" in net:
        entry = net.q_capability_characteristic.loc[row.id_q_capability_characteristic]
        curves = entry.q_min_characteristic, entry.q_max_characteristic
        low, high = (float(curve(row.p_mw)) for curve in curves)
    if options.get("enforce_q_lims") and kind == "sgen":
        row.q_mvar = _clipped(row.q_mvar, low, high)
    if options.get("enforce_p_lims"):
        row.p_mw = _clipped(row.p_mw, number(row, "min_p_mw"), number(row, "max_p_mw"))
    if curves:
        least, most = number(row, "min_p_mw") or 0.0, number(row, "max_p_mw") or row.p_mw
        outputs = np.clip([least, most, *curves[0].x_vals, *curves[1].x_vals], least, most)
        row.min_q_mvar, row.max_q_mvar = curves[0](outputs).max(), curves[1](outputs).min()


def _clipped(value: float, low: float | None, high: float | None) -> float:
    return float(np.clip(value, -np.inf if low is None else low, np.inf if high is None else high))


def _phases(device: Device, row: Any, courses: Courses) -> Iterator[tuple[Device, Any, Courses]]:
    """An asymmetric element as symmetric ones: one for all its phases if they are alike."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for phase, leg in zip(WYE, device.legs, strict=True):
        fields = f"p_{phase}_mw", f"q_{phase}_mvar"
        key = (*(getattr(row, field) for field in fields), *map(courses.get, fields))
        if any(key):
            alike.setdefault(key, []).append(leg)
    alike = alike or {(0.0, 0.0, None, None): [*device.legs]}
    total = sum(abs(complex(*key[:2])) * len(legs) for key, legs in alike.items())
    for (p, q, *own), legs in alike.items():
        count, element = len(legs), device.element
        cells = {"p_mw": count * p, "q_mvar": count * q}
        if len(alike) > 1:
            name = f"{element.label} phase {' '.join(legs)}"
            element = Element(name, (*element.names, name))
            share = count * abs(complex(p, q)) / total if total else 0.0
            cells |= {field: share * x for field in _LIMITS if (x := number(row, field))}
        followed = {
            field: course._replace(peak=count * course.peak)
            for field, course in zip(_POWERS, own, strict=True)
            if course
        }
        yield (
            device._replace(element=element, legs=tuple(legs)),
            _with(row, cells),
            courses | followed,
        )


def _with(row: Any, cells: Mapping[str, float]) -> Any:
    return SimpleNamespace(**(vars(row) | dict(cells)))


def _following(
    kind: str, device: Device, row: Any, courses: Courses, profiles: Profiles
) -> Iterator[Device]:
    """The element with its shapes.

    A series in MW is a shape times its peak. What the table has beyond that peak is a second
    element, which its shape turns off: the file's own load flow stays that of the tables.
    """
    read = READERS[kind]
    p, q = (courses.get(field, courses.get("scaling")) for field in _POWERS)
    q = None if kind == "gen" else q
    if not (p or q):
        yield from read(device, row, None)
        return
    steady = profiles.steady(1) if kind.endswith("load") and not (p and q) else None
    p_shape, q_shape = (course.shape if course else steady for course in (p, q))
    peaks = {field: c.peak for field, c in courses.items() if c.peak is not None}
    element = device.element._replace(p_shape=p_shape, q_shape=q_shape)
    peaking = list(read(device._replace(element=element), _with(row, peaks), p))
    yield from peaking
    for full, own in zip(peaking, read(device, row, None), strict=True):
        if own.power != full.power:
            off = profiles.steady(0)
            rest = Element(f"{element.label} beyond its series", element.names, off, off)
            yield full._replace(element=rest, power=own.power - full.power, held_voltage=None)


def _by_exponent(device: Device, shares: Floats) -> Iterator[Device]:
    for exponent, (p, q) in enumerate([1 - shares.sum(axis=0), *shares]):
        power = complex(device.power.real * p, device.power.imag * q)
        yield device._replace(power=power, exponent=exponent)


def _load(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    yield device._replace(power=-complex(row.p_mw, row.q_mvar) * row.scaling, is_load=True)


def _motor(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    p = row.pn_mech_mw * row.loading_percent / row.efficiency_percent * row.scaling
    yield device._replace(power=-complex(p, p * np.tan(np.arccos(row.cos_phi))), is_load=True)


def _ward(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    yield device._replace(power=-complex(row.ps_mw, row.qs_mvar))


def _extended_ward(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    yield from _ward(device, row, None)
    yield device._replace(bus=device.label, held_voltage=row.vm_pu)


def _static_generator(device: Device, row: Any, course: Course | None) -> Iterator[Device]:
    yield _generating(device, row, complex(row.p_mw, row.q_mvar) * row.scaling, course)


def _generator(device: Device, row: Any, course: Course | None) -> Iterator[Device]:
    if row.slack:
        return
    device = _generating(device, row, complex(row.p_mw * row.scaling), course)
    if (reactive := number(row, SOLVED_MVAR)) is None:
        yield device._replace(held_voltage=row.vm_pu)
    else:
        yield device._replace(power=device.power + 1j * reactive)


def _storage(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    power = -complex(row.p_mw, row.q_mvar) * row.scaling
    # pandapower counts charging as positive.
    p_min, p_max, q_min, q_max = (None if x is None else 0.0 - x for x in _stated(row)[:4])
    stated = Stated(p_max, p_min, q_max, q_min, _stated(row).rating)
    energy = limit(number(row, "max_e_mwh")) or None
    leak = number(row, _SELF_DISCHARGE) or 0.0
    if hasattr(row, _SELF_DISCHARGE) and stated.rating and not stated.p_min:
        # SimBench's P limits describe its study cases, in which no battery charges.
        stated = stated._replace(p_min=None, p_max=None) if energy else Stated()
    unit = der_limits.battery(device.label, device.bus, power, stated)
    if unit:
        floor = min(max(number(row, "min_e_mwh") or 0.0, 0.0), energy or 0.0)
        state = number(row, "soc_percent")
        efficiency = max(number(row, "efficiency_percent") or 0.0, 0.0) or None
        if efficiency and efficiency > 1:  # SimBench writes 0.95 for 95 %
            efficiency = min(efficiency / 100, 1.0)
        unit = replace(
            unit,
            e_max_mwh=energy,
            e_min_mwh=floor,
            e_initial_mwh=max(floor, energy * min(state, 100) / 100)
            if energy and state is not None
            else None,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            self_discharge_per_hour=1 - (1 - leak / 100) ** (1 / 24) if 0 < leak < 100 else None,
        )
    yield device._replace(power=power, generator=unit)


def _generating(device: Device, row: Any, power: complex, course: Course | None) -> Device:
    """The device with the DER that may take its place."""
    kind = kind_in(*(getattr(row, field, "") for field in ("type", "profile", "name")))
    # SimBench's unnamed renewables are the generation of a whole grid below, mostly PV.
    kind = kind or ("pv" if course and course.renewable else "chp")
    stated = _stated(row)
    if course:
        stated = stated._replace(p_max=power.real)
    unit = der_limits.generator(device.label, kind, device.bus, power, stated)
    if unit and course:
        unit = replace(unit, profile=course.shape)
    return device._replace(power=power, generator=unit)


def _stated(row: Any) -> Stated:
    return Stated(*(limit(number(row, field)) for field in _LIMITS))


READERS = {
    "load": _load,
    "motor": _motor,
    "ward": _ward,
    "xward": _extended_ward,
    "sgen": _static_generator,
    "gen": _generator,
    "storage": _storage,
    "asymmetric_load": _load,
    "asymmetric_sgen": _static_generator,
}
