"""An OpenDSS engine without side effects, and what is commonly asked of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import opendssdirect

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.network.readers.dss_syntax import ScriptError, quoted

Engine = Any  # a context of opendssdirect
CONTROLS_OFF, CONTROLS_STATIC = -1, 0
CONTROL_ROUNDS = 100
_WHOLE_MATRIX = 2
_CONTROL_LIMIT_ERROR = 485
_MAX_ITERATIONS = 1000


@contextmanager
def new_engine() -> Iterator[Engine]:
    """An OpenDSS engine of its own, with its side effects off and a temporary output folder."""
    basic = opendssdirect.Basic
    switches = (basic.AllowChangeDir, basic.AllowEditor, basic.AllowDOScmd, basic.AllowForms)
    before = [switch() for switch in switches]  # shared by every engine of the process
    for switch in switches:
        switch(False)
    engine = opendssdirect.NewContext()
    try:
        with TemporaryDirectory() as folder:
            engine.Basic.DataPath(folder)
            yield engine
    finally:
        engine.Basic.ClearAll()
        for switch, was_on in zip(switches, before, strict=True):
            if was_on:
                switch(True)


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """The property names of a class, in the order that positional values follow."""
    with new_engine() as engine:
        if kind not in (name.lower() for name in engine.Basic.Classes()):
            raise ScriptError(f"OpenDSS has no element class {kind!r}")
        engine.Text.Command("new circuit.probe")
        with suppress(opendssdirect.DSSException):  # an element without data is incomplete
            engine.Text.Command(f"new {kind}.probe")
        return tuple(name.lower() for name in engine.Element.AllPropertyNames())


def solve(engine: Engine) -> bool:
    """Solve a snapshot; false if the controls were still moving at their iteration limit."""
    solution = engine.Solution
    solution.MaxIterations(min(solution.MaxIterations(), _MAX_ITERATIONS))
    solution.MaxControlIterations(min(solution.MaxControlIterations(), _MAX_ITERATIONS))
    try:
        solution.Solve()
    except opendssdirect.DSSException as error:
        if error.args[0] != _CONTROL_LIMIT_ERROR:
            raise
        engine.Text.Command("get mode")  # the engine does nothing more until it gets a command
        return False
    return True


def rebuild(engine: Engine) -> None:
    """Bring the admittance matrix up to date, which the engine fails to after `AllocateLoads`."""
    engine.Solution.BuildYMatrix(_WHOLE_MATRIX, True)


def tighten(engine: Engine) -> None:
    """Make the next solutions exact enough to compare with."""
    engine.Text.Command(f"set maxiterations=200 maxcontroliter={CONTROL_ROUNDS} tolerance=1e-8")


def reason(error: Exception) -> str:
    """The message of an error of the engine or of a script, on one line."""
    return " ".join(str(error.args[-1]).split())


def members(engine: Engine, kind: str) -> Iterator[str]:
    """Make each object of a class the active one in turn, disabled ones too, and give its label."""
    engine.Basic.SetActiveClass(kind)
    if engine.ActiveClass.Count():
        for name in engine.ActiveClass.AllNames():
            activate(engine, f"{kind}.{name}")
            yield engine.Element.Name()


def activate(engine: Engine, label: str) -> None:
    """Make an object of any class the active one."""
    kind, _, name = label.partition(".")
    engine.Basic.SetActiveClass(kind)
    engine.ActiveClass.Name(name)


def text(engine: Engine, name: str) -> str:
    """A property of the active object, in lower case."""
    return str(engine.Properties.Value(name)).lower()


def number(engine: Engine, name: str) -> float:
    """A property of the active object."""
    return float(engine.Properties.Value(name))


def evaluated(engine: Engine, value: str) -> float:
    """A number as a script writes it, which may be an expression."""
    engine.Parser.CmdString(quoted(value))
    engine.Parser.NextParam()
    return float(engine.Parser.DblValue())


def numbers(engine: Engine, name: str) -> Floats:
    """An array property of the active object."""
    return np.array(text(engine, name).strip("[] ,").replace(",", " ").split(), float)


def active_nodes(engine: Engine) -> Ints:
    """The nodes of the active element, a row a terminal."""
    element = engine.CktElement
    return np.array(element.NodeRef(), np.intp).reshape(element.NumTerminals(), -1) - 1


def active_admittance(engine: Engine) -> Complexes:
    """The primitive admittance matrix of the active element."""
    flat = complex_values(engine.CktElement.YPrim())
    return flat.reshape(round(len(flat) ** 0.5), -1, order="F")


def active_power(engine: Engine) -> complex:
    """What the active element injects in the solution, in MVA."""
    return -complex(complex_values(engine.CktElement.Powers()).sum()) / 1000


def complex_values(pairs: list[float]) -> Complexes:
    """The engine's list of real and imaginary parts as an array."""
    return np.array(pairs, float).view(complex)
