"""The controllers of a pandapower net as plain data, whether from a file or from memory."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from vppmodels.network.readers.pandapower_tables import Net, flag


class Saved(NamedTuple):
    """A Python object that a file describes, and that is never built."""

    module: str
    kind: str
    values: Mapping[str, Any]

    @classmethod
    def of(cls, thing: Any) -> "Saved":
        """The same for an object in memory."""
        if isinstance(thing, Saved):
            return thing
        return cls(type(thing).__module__, type(thing).__name__, getattr(thing, "__dict__", {}))

    def is_a(self, *kinds: str) -> bool:
        """Whether it is of one of pandapower's own classes; a subclass may do anything."""
        return self.kind in kinds and self.module.startswith("pandapower.")


class Controller(NamedTuple):
    """A row of `net.controller`."""

    label: str
    saved: Saved
    levels: tuple[float, ...]

    def get(self, *names: str, default: Any = None) -> Any:
        """The first of these attributes that it has; pandapower has renamed some."""
        values = self.saved.values
        return next((values[name] for name in names if values.get(name) is not None), default)

    def each(self, *names: str, default: Any = None) -> list[Any]:
        """An attribute that is given once or for each element, as a list for each element."""
        count = np.size(self.get("element_index", "tid", "output_element_index"))
        value = self.get(*names, default=default)
        return list(value) if np.ndim(value) else [value] * count


def controllers(net: Net) -> Iterator[Controller]:
    """Those in service, in their order."""
    table = net.get("controller")
    if table is None or table.empty:
        return
    for index, row in (
        table[flag(table, "in_service")].sort_values("order", kind="stable").iterrows()
    ):
        saved = Saved.of(row["object"])
        levels = np.nan_to_num(np.array(row["level"], float)).ravel()
        yield Controller(f"controller {index} ({saved.kind})", saved, tuple(levels.tolist()))
