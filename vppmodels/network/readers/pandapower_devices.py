"""The loads, generators and batteries in the tables of a pandapower net."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vppmodels.network.injections import Element
from vppmodels.network.readers import der_limits
from vppmodels.network.readers.balanced import Device
from vppmodels.network.readers.der_limits import Stated, kind_in, limit
from vppmodels.network.readers.pandapower_profiles import Course, Profiles
from vppmodels.network.readers.pandapower_tables import Net, in_service, label, names, number

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "sn_mva")
_SELF_DISCHARGE = "self-discharge_percent_per_day"  # only SimBench has this column


def devices(net: Net, profiles: Profiles) -> Iterator[Device]:
    """Every injection that is in service, with `scaling` applied."""
    for kind, read in READERS.items():
        table = in_service(net, kind).rename(columns={_SELF_DISCHARGE: "self_discharge"})
        for row in table.itertuples():
            p, q = (profiles.courses.get((kind, row.Index, x)) for x in ("p_mw", "q_mvar"))
            element = Element(
                label(kind, table, row.Index),
                names(kind, table, row.Index),
                p.shape if p else None,
                q.shape if q else None,
            )
            yield from read(Device(element, str(row.bus), 0j), row, p)


def _load(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    rest = -complex(row.p_mw, row.q_mvar) * row.scaling
    whole, device = rest, device._replace(is_load=True)
    for exponent, letter in ((2, "z"), (1, "i")):
        p_share, q_share = (number(row, f"const_{letter}_{x}_percent") or 0.0 for x in "pq")
        if part := complex(whole.real * p_share, whole.imag * q_share) / 100:
            rest -= part
            yield device._replace(power=part, exponent=exponent)
    yield device._replace(power=rest)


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
    if not row.slack:
        device = device._replace(held_voltage=row.vm_pu)
        yield _generating(device, row, complex(row.p_mw * row.scaling), course)


def _storage(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    power = -complex(row.p_mw, row.q_mvar) * row.scaling
    # pandapower counts charging as positive.
    p_min, p_max, q_min, q_max = (None if x is None else 0.0 - x for x in _stated(row)[:4])
    stated = Stated(p_max, p_min, q_max, q_min, _stated(row).rating)
    energy = limit(number(row, "max_e_mwh")) or None
    leak = number(row, "self_discharge")
    if leak is not None and stated.rating and not stated.p_min:
        # SimBench's P limits describe its study cases, in which no battery charges.
        stated = stated._replace(p_min=None, p_max=None) if energy else Stated()
    unit = der_limits.battery(device.label, device.bus, power, stated)
    if unit:
        floor = min(max(number(row, "min_e_mwh") or 0.0, 0.0), energy or 0.0)
        state = number(row, "soc_percent")
        efficiency = number(row, "efficiency_percent") or None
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
        )
    yield device._replace(power=power, generator=unit)


def _asymmetric_load(device: Device, row: Any, _: Course | None) -> Iterator[Device]:
    yield device._replace(power=-_phase_sum(row), is_load=True)


def _asymmetric_generator(device: Device, row: Any, course: Course | None) -> Iterator[Device]:
    yield _generating(device, row, _phase_sum(row), course)


def _phase_sum(row: Any) -> complex:
    phases = (complex(getattr(row, f"p_{x}_mw"), getattr(row, f"q_{x}_mvar")) for x in "abc")
    return complex(sum(phases) * row.scaling)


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
    "asymmetric_load": _asymmetric_load,
    "asymmetric_sgen": _asymmetric_generator,
}
