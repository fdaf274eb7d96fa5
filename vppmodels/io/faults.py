"""Gathers the faults of several independent steps, to report them all at once."""

from types import TracebackType

from vppmodels.errors import InputError

_MOST = 200


class Faults:
    """A list of faults. In ``with faults:`` an `InputError` ends the block and joins the list."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __enter__(self) -> None:
        return None

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        if isinstance(error, InputError):
            self.add(*error.faults)
        return isinstance(error, InputError)

    def add(self, *faults: str) -> None:
        """Note some faults."""
        self.found.extend(faults)

    def raise_any(self) -> None:
        """Raise an `InputError` with each fault once, if there is any."""
        faults = list(dict.fromkeys(self.found))
        if len(faults) > _MOST:
            faults[_MOST:] = [f"and {len(faults) - _MOST:,} more faults"]
        if faults:
            raise InputError(*faults)
