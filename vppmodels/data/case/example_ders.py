"""DERs of a fitting size, for the first case of a feeder that has none."""

from collections.abc import Iterator

import numpy as np

from vppmodels.network import Feeder, Grid, Port
from vppmodels.network.feeder import FileGenerator, GeneratorKind

_EXAMPLE_SHARE = 0.15  # of the feeder's load, for each example DER
_EXAMPLE_RISE_PU = 0.04  # the most that an example DER may move its own voltage
_EXAMPLE_RANKS: dict[GeneratorKind, float] = {"pv": 0.85, "storage": 0.6, "chp": 0.35}
_LIGHT_LOAD = 0.1  # a file whose loads all stand at their peaks may have no load flow


def example_ders(feeder: Feeder) -> Iterator[FileGenerator]:
    """Three DERs spread along the feeder, on buses with the most phases."""
    most = max(len(feeder.phases(bus)) for bus in feeder.buses)
    buses = [bus for bus in feeder.buses if len(feeder.phases(bus)) == most]
    buses = [bus for bus in buses if bus != feeder.pcc_bus] or buses
    sample = [buses[at] for at in np.unique(np.linspace(0, len(buses) - 1, 30).astype(int))]
    rises = _voltage_rises(feeder, sample)
    by_weakness = np.argsort(rises, kind="stable")
    for kind, rank in _EXAMPLE_RANKS.items():
        at = by_weakness[int(rank * len(sample))]
        size = _EXAMPLE_SHARE * abs(feeder.load_mva) or 1.0
        size = float(f"{min(size, _EXAMPLE_RISE_PU / max(rises[at], 1e-9)):.2g}")
        yield FileGenerator(f"example_{kind}", kind, sample[at], (), size, 1.1 * size)


def _voltage_rises(feeder: Feeder, buses: list[str]) -> list[float]:
    """The most that 1 MVA at each bus moves any voltage."""
    ports = [Port(bus, phase) for bus in buses for phase in feeder.phases(bus)]
    grid = Grid(feeder, ports, current_limits=False)
    shares = np.array([[port.bus == bus for bus in buses] for port in ports], float)
    directions = np.vstack([np.kron(np.eye(2), shares / shares.sum(0)), np.zeros(2 * len(buses))])
    flow = grid.solve(np.append(np.zeros(2 * len(ports)), _LIGHT_LOAD))
    by_p, by_q = np.hsplit(grid.linearise(flow).along(directions)[0], 2)
    return list(np.hypot(by_p, by_q).max(axis=0, initial=0.0))
