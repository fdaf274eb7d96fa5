"""Readers for OpenDSS, pandapower and MATPOWER files. Each imports its library when used."""

from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from vppmodels.errors import InputError
from vppmodels.network.feeder import Feeder

__all__ = ["from_pandapower", "read_feeder"]

_OTHER_PROGRAMS = (".p", ".pkl", ".mat", ".xlsx", ".xls", ".csv", ".raw", ".xml", ".glm", ".zip")


def read_feeder(path: str | PathLike[str], *, pcc: str | None = None) -> Feeder:
    """Read a pandapower `.json` file, a MATPOWER `.m` case, or else an OpenDSS script.

    If the file has several sources, `pcc` is the bus of the one whose part is wanted.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in _OTHER_PROGRAMS:
        raise InputError(
            f"{path}: {suffix} files are not read; give an OpenDSS .dss script, a pandapower "
            ".json file (pandapower.to_json) or a MATPOWER .m case (savecase)"
        )
    if suffix == ".json":
        if find_spec("pandapower") is None:
            raise InputError(f"{path}: reading it needs `pip install 'vppmodels[pandapower]'`")
        from vppmodels.network.readers.pandapower_json import load_net
        from vppmodels.network.readers.pandapower_net import read_net

        return read_net(load_net(path), pcc, file=str(path), name=path.name)
    if suffix == ".m":
        from vppmodels.network.readers.matpower import read_matpower

        return read_matpower(path, pcc)
    from vppmodels.network.readers.opendss import read_opendss

    return read_opendss(path, pcc)


def from_pandapower(net: Any, *, pcc: str | int | None = None) -> Feeder:
    """Convert a pandapower net, which is left unchanged. A bus is named by its index."""
    from vppmodels.network.readers.pandapower_net import read_net

    name = "the pandapower net"
    return read_net(net, None if pcc is None else str(pcc), file=name, name=name)
