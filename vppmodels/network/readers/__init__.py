"""Readers for OpenDSS, pandapower and MATPOWER files. Each imports its library when used."""

from pathlib import Path

from vppmodels.network.feeder import Feeder

__all__ = ["read_feeder"]


def read_feeder(path: str | Path, *, pcc: str | None = None) -> Feeder:
    """Read an OpenDSS script, a pandapower `.json` file or a MATPOWER `.m` case."""
    from vppmodels.network.readers.opendss import read_opendss

    return read_opendss(Path(path), pcc)
