"""Running the part of an OpenDSS script that defines a circuit, and nothing else.

A `.dss` file can write files, start programs and load libraries. So the engine never opens one:
each command is parsed here, and passed on only if it is known to change just the circuit.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import opendssdirect

from vppmodels.errors import InputError
from vppmodels.network.readers import dss_syntax as syntax
from vppmodels.network.readers.dss_syntax import Parameter, ScriptError
from vppmodels.network.readers.limits import MAX_FILES, MAX_NODES, read_source

Engine = Any  # a context of opendssdirect


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PLAIN_COMMANDS = _words(
    "allocateloads buildy calcvoltagebases clear close disable enable init makebuslist makeposseq "
    "open reconductor reduce remove reprocessbuses select setkvbase setloadandgenkv"
)
# These change the circuit and write files in one step.
_REFUSED_COMMANDS = _words("capacity distribute estimate rephase newactor clone")
_CIRCUIT_OPTIONS = _words(
    "type element class object terminal bus year frequency basefrequency defaultbasefrequency "
    "loadmodel loadmult genmult %growth allowduplicates voltagebases algorithm controlmode "
    "allocationfactors cfactors numallociterations cktmodel earthmodel longlinecorrection %normal "
    "keeplist keepload reduceoption zmag tolerance maxiterations maxcontroliter"
)
_WRITING_PROPERTIES = _words("debugtrace memorymapping")
_CLASSES_WHOSE_ACTION_WRITES = _words("loadshape tshape priceshape monitor energymeter")
_LIBRARY_PROPERTIES = _words("usermodel shaftmodel dynadll")
_FILE_PROPERTIES = _words("csvfile sngfile dblfile pqcsvfile")
_FILE_IN_ARRAY = re.compile(r"\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)
_VARIABLE = re.compile(r"@[^\s.^]+")
_CONTROL_LIMIT_ERROR, _DUPLICATE_ERROR = 485, 266
_MAX_ITERATIONS = 1000
_MAX_DEPTH = 50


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
def _properties(kind: str) -> tuple[str, ...]:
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
    if engine.Circuit.NumNodes() > MAX_NODES:
        raise ScriptError(f"the circuit has more than {MAX_NODES:,} nodes, which is the limit")
    solution = engine.Solution
    solution.MaxIterations(min(solution.MaxIterations(), _MAX_ITERATIONS))
    solution.MaxControlIterations(min(solution.MaxControlIterations(), _MAX_ITERATIONS))
    try:
        solution.Solve()
    except opendssdirect.DSSException as error:
        if error.args[0] != _CONTROL_LIMIT_ERROR:
            raise
        return False
    return True


class Script:
    """Feeds a script and those it includes to an engine; `notes` says what was left out."""

    def __init__(self, engine: Engine) -> None:
        self.notes: dict[str, None] = {}
        self._engine = engine
        words = engine.Executive
        self._commands = [words.Command(i + 1).lower() for i in range(words.NumCommands())]
        self._options = [words.Option(i + 1).lower() for i in range(words.NumOptions())]
        self._variables: dict[str, str] = {}
        self._open: list[Path] = []
        self._files_read = 0
        self._folder = Path()

    def run(self, path: Path) -> None:
        """Run one file; raises `InputError` with the file and line of a command that fails."""
        self._open.append(path.resolve())
        self._folder = path.resolve().parent
        for number, parameters in syntax.statements(read_source(path)):
            try:
                self._execute([self._substituted(parameter) for parameter in parameters])
            except (ScriptError, opendssdirect.DSSException) as error:
                reason = " ".join(str(error.args[-1]).split())
                raise InputError(f"{path}, line {number}: {reason}") from error
        self._open.pop()

    def _substituted(self, parameter: Parameter) -> Parameter:
        variable = _VARIABLE.match(parameter.value) if "@" in parameter.text else None
        if variable is None or variable[0].lower() not in self._variables:
            return parameter
        text, rest = self._variables[variable[0].lower()], parameter.value[variable.end() :]
        text = syntax.quoted(Parameter("", text).value + rest) if rest else text
        return Parameter(parameter.name, text)

    def _execute(self, parameters: list[Parameter]) -> None:
        first, *rest = parameters
        if first.name:  # Class.name.property=value
            element, _, name = first.name.rpartition(".")
            assigned = [Parameter(name, first.text), *rest]
            if element:
                self._edit("edit", [Parameter("", syntax.quoted(element)), *assigned])
            else:
                self._continue(assigned)
            return
        command = syntax.expand(first.value, self._commands)
        match command:
            case None:
                raise ScriptError(f"{first.value[:40]!r} is not an OpenDSS command")
            case "new" | "edit" | "batchedit":
                self._edit(command, rest)
            case "more" | "m" | "~":
                self._continue(rest)
            case "redirect" | "compile":
                self._include(rest, stay_in_its_folder=command == "compile")
            case "cd":
                self._change_folder(rest[0].value if rest else "")
            case "set":
                self._set(rest)
            case "solve" | "solveall":
                self._set(rest)
                solve(self._engine)
            case "var":
                self._variables |= {name.lower(): text for name, text in rest if name}
            case "clearall":
                self._send("clear", [])
            case "doscmd":
                self.notes["The file's DOScmd lines were not run."] = None
            case _ if command in _PLAIN_COMMANDS:
                self._send(command, rest)
            case _ if command in _REFUSED_COMMANDS:
                raise ScriptError(
                    f"the command {command} is not supported; run the script in OpenDSS, "
                    "write the result with `Save Circuit`, and use that"
                )

    def _send(self, command: str, parameters: list[Parameter]) -> None:
        self._engine.Text.Command(" ".join([command, *map(str, parameters)]))

    def _edit(self, command: str, parameters: list[Parameter]) -> None:
        if not parameters:
            raise ScriptError(f"{command} needs an element, as in Line.name")
        name = parameters[0].value
        if "." not in name:
            name = f"{self._engine.ActiveClass.ActiveClassName()}.{name}"
        kind = name.partition(".")[0].lower()
        properties = self._checked("vsource" if kind == "circuit" else kind, name, parameters[1:])
        parameters = [Parameter("", syntax.quoted(name)), *properties]
        try:
            self._send(command, parameters)
        except opendssdirect.DSSException as error:
            if error.args[0] != _DUPLICATE_ERROR:
                raise
            self.notes[f"{name} is defined again, which edits it, as in OpenDSS."] = None
            self._send("edit", parameters)

    def _continue(self, parameters: list[Parameter]) -> None:
        kind = self._engine.ActiveClass.ActiveClassName()
        self._send("more", self._checked(kind.lower(), kind, parameters))

    def _checked(self, kind: str, owner: str, parameters: list[Parameter]) -> list[Parameter]:
        kept = []
        for parameter in syntax.named(parameters, _properties(kind), owner):
            name, value = parameter.name, parameter.value
            if name in _LIBRARY_PROPERTIES and value.lower() not in ("", "none"):
                raise ScriptError(f"{owner}: {name} would load a library; use a built-in model")
            saves = kind in _CLASSES_WHOSE_ACTION_WRITES and not value.lower().startswith("n")
            if name in _WRITING_PROPERTIES or (name == "action" and saves):
                continue
            if name in _FILE_PROPERTIES and value:
                parameter = Parameter(name, syntax.quoted(str(self._file(value))))
            elif _FILE_IN_ARRAY.match(value):
                source, *options = syntax.split(value) or [Parameter("file", "")]
                source = Parameter(source.name, syntax.quoted(str(self._file(source.value))))
                parameter = Parameter(name, syntax.quoted(" ".join(map(str, [source, *options]))))
            kept.append(parameter)
        return kept

    def _set(self, parameters: list[Parameter]) -> None:
        for option in syntax.named(parameters, self._options, "Set"):
            if option.name in _CIRCUIT_OPTIONS:
                self._send("set", [option])
            elif option.name == "datapath":
                self._change_folder(option.value)
            elif option.name == "mode" and not option.value.lower().startswith("s"):
                self.notes[f"The file's mode={option.value} was read as one snapshot."] = None

    def _change_folder(self, name: str) -> None:
        found = syntax.find_path(name, self._folder)
        if found is not None and found.is_dir():
            self._folder = found

    def _file(self, *names: str) -> Path:
        for name in names:
            found = syntax.find_path(name, self._folder)
            if found is not None and found.is_file():
                return found
        raise ScriptError(f"there is no file {names[0]!r} in {self._folder}")

    def _include(self, parameters: list[Parameter], *, stay_in_its_folder: bool) -> None:
        name = parameters[0].value if parameters else ""
        path = self._file(name, name + ".dss", " ".join(part.value for part in parameters))
        if path in self._open:
            chain = " -> ".join(file.name for file in [*self._open[self._open.index(path) :], path])
            raise ScriptError(f"the files redirect to each other in a loop: {chain}")
        self._files_read += 1
        if self._files_read > MAX_FILES or len(self._open) >= _MAX_DEPTH:
            raise ScriptError(
                f"the limit is {MAX_FILES:,} redirects, nested at most {_MAX_DEPTH} deep"
            )
        folder = self._folder
        self.run(path)
        self._folder = path.parent if stay_in_its_folder else folder
