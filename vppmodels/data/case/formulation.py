"""The parts of a plant's model that a user adds or replaces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import isroutine
from typing import Any

from vppmodels.errors import InputError
from vppmodels.runtime.pickling import needs
from vppmodels.uncertainty import ErrorModel


@dataclass(frozen=True)
class Formulation:
    """How `DetailedVpp` is built, in every study. None keeps the built-in part.

    Attributes:
        extend: Called with each `DetailedVpp` once it is built, to add linear constraints,
            variables or costs. The range and the cost curves build one period at a time, and the
            other studies the whole horizon; `vpp.coupled` tells which.
        network: A subclass of `NetworkBlockData`, or its Pyomo component.
        chance: A subclass of `ChanceConstraintsData`, or its Pyomo component.
        errors: The `ErrorModel` of all periods, a list with one for each period, or a function
            of the plant and a period that returns one.
    """

    extend: Callable[[Any], object] | None = None
    network: Any = None
    chance: Any = None
    errors: ErrorModel | Sequence[ErrorModel] | Callable[[Any, int], ErrorModel] | None = None

    def __post_init__(self) -> None:
        if self.extend is not None and not callable(self.extend):
            raise InputError("formulation: extend: give a function that takes a DetailedVpp")
        for part in ("network", "chance"):
            # Pyomo's component classes cannot be sent to a worker, but their data classes can.
            block = getattr(self, part)
            object.__setattr__(self, part, block := getattr(block, "_ComponentDataClass", block))
            if block is not None and not (isinstance(block, type) and hasattr(block, "build")):
                raise InputError(f"formulation: {part}: give a block's class, with a method build")

    @property
    def changes_blocks(self) -> bool:
        """Whether it has constraints of its own."""
        return any(part is not None for part in (self.extend, self.network, self.chance))

    def code(self) -> Iterator[Any]:
        """The functions and classes that it is made of, with their parents."""
        errors = self.errors if isinstance(self.errors, Sequence) else [self.errors]
        for part in (self.extend, self.network, self.chance, *errors):
            inner = part.func if isinstance(part, partial) else part
            if isroutine(inner):
                yield inner
            elif inner is not None:
                yield from (inner if isinstance(inner, type) else type(inner)).__mro__


needs.register(Formulation, lambda formulation: (list(formulation.code()), None))
