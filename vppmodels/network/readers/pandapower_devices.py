"""The loads, generators and batteries in the tables of a pandapower net."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.network.feeder import BALANCED, FileGenerator
from vppmodels.network.readers.balanced import Device

_WORDS_OF_KIND: dict[Literal["pv", "wind"], tuple[str, ...]] = {
    "pv": ("pv", "solar", "photovolt"),
    "wind": ("wind", "wp", "wka"),
}


def in_service(net: Any, kind: str) -> pd.DataFrame:
    """The rows of a table that are in service, on a bus that is."""
    table = net[kind]
    active = table.in_service.astype(bool)
    if "bus" in table:
        active &= table.bus.isin(net.bus.index[net.bus.in_service.astype(bool)])
    return table[active]


def column(table: pd.DataFrame, name: str, default: float) -> Floats:
    """An optional column of numbers."""
    values = np.asarray(pd.to_numeric(table.get(name, np.nan), errors="coerce"), float)
    return np.broadcast_to(np.where(np.isnan(values), default, values), len(table))


def label(kind: str, table: pd.DataFrame, index: int) -> str:
    """An element as messages name it: `line 3 (Line 4-5)`."""
    name = table.at[index, "name"] if "name" in table else None
    return f"{kind} {index} ({name})" if isinstance(name, str) and name else f"{kind} {index}"


def devices(net: Any) -> Iterator[Device]:
    """Every injection that is in service, with `scaling` applied."""
    for kind, read in READERS.items():
        table = in_service(net, kind)
        for row in table.itertuples():
            yield from read(Device(label(kind, table, row.Index), str(row.bus), 0j), row)


def _load(device: Device, row: Any) -> Iterator[Device]:
    rest = -complex(row.p_mw, row.q_mvar) * row.scaling
    whole, device = rest, device._replace(is_load=True)
    for exponent, letter in ((2, "z"), (1, "i")):
        p_share, q_share = (_number(row, f"const_{letter}_{x}_percent") or 0.0 for x in "pq")
        if part := complex(whole.real * p_share, whole.imag * q_share) / 100:
            rest -= part
            yield device._replace(power=part, exponent=exponent)
    yield device._replace(power=rest)


def _motor(device: Device, row: Any) -> Iterator[Device]:
    p = row.pn_mech_mw * row.loading_percent / row.efficiency_percent * row.scaling
    yield device._replace(power=-complex(p, p * np.tan(np.arccos(row.cos_phi))), is_load=True)


def _ward(device: Device, row: Any) -> Iterator[Device]:
    yield device._replace(power=-complex(row.ps_mw, row.qs_mvar))


def _extended_ward(device: Device, row: Any) -> Iterator[Device]:
    yield from _ward(device, row)
    yield device._replace(bus=device.label, held_voltage=row.vm_pu)


def _static_generator(device: Device, row: Any) -> Iterator[Device]:
    power = complex(row.p_mw, row.q_mvar) * row.scaling
    yield device._replace(power=power, generator=_as_der(device, row, power))


def _generator(device: Device, row: Any) -> Iterator[Device]:
    if not row.slack:
        power = complex(row.p_mw * row.scaling)
        generator = _as_der(device, row, power)
        yield device._replace(power=power, generator=generator, held_voltage=row.vm_pu)


def _storage(device: Device, row: Any) -> Iterator[Device]:
    power = -complex(row.p_mw, row.q_mvar) * row.scaling
    limits = [abs(_number(row, field) or 0.0) for field in ("p_mw", "min_p_mw", "max_p_mw")]
    apparent = max(_number(row, "sn_mva") or 0.0, abs(power), *limits)
    energy = _number(row, "max_e_mwh") or None
    floor = _number(row, "min_e_mwh") or 0.0
    state = _number(row, "soc_percent")
    stored = max(floor, energy * min(state, 100) / 100) if energy and state is not None else None
    generator = FileGenerator(
        device.label,
        "storage",
        device.bus,
        (BALANCED,),
        max(limits[1:]) or apparent,
        apparent,
        e_max_mwh=energy,
        e_min_mwh=floor,
        e_initial_mwh=stored,
    )
    yield device._replace(power=power, generator=generator if apparent > 0 else None)


def _asymmetric_load(device: Device, row: Any) -> Iterator[Device]:
    yield device._replace(power=-_phase_sum(row), is_load=True)


def _asymmetric_generator(device: Device, row: Any) -> Iterator[Device]:
    power = _phase_sum(row)
    yield device._replace(power=power, generator=_as_der(device, row, power))


def _phase_sum(row: Any) -> complex:
    phases = (complex(getattr(row, f"p_{x}_mw"), getattr(row, f"q_{x}_mvar")) for x in "abc")
    return complex(sum(phases) * row.scaling)


def _as_der(device: Device, row: Any, power: complex) -> FileGenerator | None:
    """A renewable can produce what it does in the file, any other unit up to its rating."""
    text = f"{row.type} {row.name}".lower()
    kinds = (kind for kind, words in _WORDS_OF_KIND.items() if any(w in text for w in words))
    renewable = next(kinds, None)
    rating = _number(row, "sn_mva") or 0.0
    limit = None if renewable else _number(row, "max_p_mw")
    p_max = max(limit or 0.0, power.real) or rating
    if p_max <= 0 or power.real < 0:
        return None
    q_min, q_max = _number(row, "min_q_mvar"), _number(row, "max_q_mvar")
    apparent = max(rating, p_max, abs(power))
    return FileGenerator(
        device.label,
        renewable or "chp",
        device.bus,
        (BALANCED,),
        p_max,
        apparent,
        p_min_mw=None if renewable else min(max(_number(row, "min_p_mw") or 0.0, 0.0), p_max),
        q_min_mvar=q_min if q_min is not None and abs(q_min) < apparent else None,
        q_max_mvar=q_max if q_max is not None and abs(q_max) < apparent else None,
    )


def _number(row: Any, field: str) -> float | None:
    value = getattr(row, field, None)
    return None if value is None or pd.isna(value) else float(value)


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
