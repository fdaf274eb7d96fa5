"""Connects a case's devices to its feeder."""

from collections.abc import Iterator, Sequence
from typing import TypeVar, cast

from vppmodels import network as networks
from vppmodels.data.case.network import Network
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.load import Load
from vppmodels.errors import InputError
from vppmodels.network import Feeder, Port

Device = TypeVar("Device", bound=Der | Load)

_WYE, _BALANCED = ("a", "b", "c"), ("abc",)


def feeder_of(network: Network) -> Feeder:
    """The feeder of a case, read or converted."""
    if network.file is not None:
        feeder = networks.read_feeder(network.file, pcc=network.pcc)
    elif isinstance(network.feeder, Feeder):
        feeder = network.feeder
    elif hasattr(network.feeder, "ext_grid"):
        feeder = networks.from_pandapower(network.feeder, pcc=network.pcc)
    else:
        raise InputError("[network]: feeder: must be a Feeder or a pandapower net; use `file`")
    return feeder if network.fixed_generation else feeder.without_generators()


def port_faults(
    feeder: Feeder, bus: str | None, phases: Sequence[str] | None, *, is_load: bool
) -> Iterator[str]:
    """Why a device cannot be connected there, each as `field: what is wrong`."""
    if bus is None and is_load:
        bus = feeder.pcc_bus
    if bus is None:
        yield "bus: this key is required in a case with a network"
    elif (found := feeder.bus(bus)) is None or not found.connections:
        yield f"bus: {feeder.check_port(Port(bus, 'a'))}"
    elif not phases and not found.default_phases:
        offered = ", ".join(found.connections)
        yield f"phases: the conductors of bus {bus!r} are not numbered 1 to 3; choose of {offered}"
    else:
        for phase in _connections(feeder, bus, phases):
            if fault := feeder.check_port(Port(bus, phase)):
                yield f"phases: {fault}"


def placed(device: Device, feeder: Feeder | None) -> Device:
    """The device with its bus and phases spelt out. A load without a bus is at the PCC."""
    if feeder is None:
        return device
    bus = feeder.pcc_bus if device.bus is None else device.bus
    phases = _connections(feeder, bus, device.phases)
    return cast(Device, device.model_copy(update={"bus": bus, "phases": phases}))


def _connections(feeder: Feeder, bus: str, phases: Sequence[str] | None) -> tuple[str, ...]:
    """`abc` and `a, b, c` both mean all three phases, on either kind of network."""
    default = feeder.phases(bus)
    if not phases or (tuple(sorted(phases)), default) in ((_WYE, _BALANCED), (_BALANCED, _WYE)):
        return default
    return tuple(phases)
