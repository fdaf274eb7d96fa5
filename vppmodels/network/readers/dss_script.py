"""Running the part of an OpenDSS script that defines a circuit, and nothing else.

A `.dss` file can write files, start programs and load libraries. So the engine never opens one:
each command is parsed here, and passed on only if it is known to change just the circuit.
"""

import hashlib
import re
from pathlib import Path

import opendssdirect

from vppmodels.errors import InputError
from vppmodels.network.readers import dss_commands as known
from vppmodels.network.readers import dss_syntax as syntax
from vppmodels.network.readers.dss_engine import (
    Engine,
    activate,
    members,
    property_names,
    reason,
    rebuild,
    solve,
)
from vppmodels.network.readers.dss_stated import Stated
from vppmodels.network.readers.dss_syntax import Parameter, ScriptError
from vppmodels.network.readers.dss_tables import place, places, readable
from vppmodels.network.readers.limits import MAX_FILES, MAX_NODES, read_source

_FILE_IN_ARRAY = re.compile(r"\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)
_VARIABLE = re.compile(r"""(?<![^\s,=|(\[{"'])@[^\s.^,|)\]}"']+""")
_INJECTING = ("vsource", "load", "generator", "pvsystem", "storage")
DEFAULT_HZ = 60.0
_DUPLICATE_ERROR = 266
_MAX_DEPTH = 50


class Script:
    """Feeds a script and those it includes to an engine.

    Attributes:
        notes: What was not run as written.
        skipped: The commands and options that were left out as they do not change the circuit.
        digest: Of all that the engine was given.
        solves: Whether the script asks for a solution. Unless `acting`, the controls sit it out.
    """

    def __init__(self, engine: Engine, *, acting: bool = True) -> None:
        self.notes: dict[str, None] = {}
        self.skipped: dict[str, None] = {}
        self.stated = Stated()
        self.digest = hashlib.sha256()
        self.solves = False
        self._engine, self._acting = engine, acting
        words = engine.Executive
        self._commands = [words.Command(i + 1).lower() for i in range(words.NumCommands())]
        self._options = [words.Option(i + 1).lower() for i in range(words.NumOptions())]
        self._variables: dict[str, str] = {}
        self._opened: set[str] = set()
        self._open: list[Path] = []
        self._files_read = 0
        self._folder, self._scratch = Path(), Path(engine.Basic.DataPath())

    def run(self, path: Path) -> None:
        """Run one file; raises `InputError` with the file and line of a command that fails."""
        self._open.append(path.resolve())
        self._folder = path.resolve().parent
        for number, parameters in syntax.statements(read_source(path)):
            try:
                self._execute([self._substituted(parameter) for parameter in parameters])
            except (ScriptError, opendssdirect.DSSException, re.error) as error:
                raise InputError(f"{path}, line {number}: {reason(error)}") from error
        self._open.pop()

    def solve(self) -> bool:
        """Solve a snapshot; false if the controls were still moving when they were stopped."""
        if self._engine.Circuit.NumNodes() > MAX_NODES:
            raise ScriptError(f"the circuit has more than {MAX_NODES:,} nodes, which is the limit")
        self._disable_opened()
        if not self._engine.YMatrix.SystemYChanged():
            rebuild(self._engine)
        if not self._acting:
            self._engine.Solution.SolveNoControl()
            return True
        settled = solve(self._engine)
        return solve(self._engine) if self._disable_opened() else settled

    def _disable_opened(self) -> bool:
        """The engine goes on injecting the current of an opened element; true if one was found."""
        element, found = self._engine.CktElement, False
        edited = self._engine.Element.Name()
        for kind in _INJECTING:
            for label in members(self._engine, kind):
                if not element.IsOpen(1, 0):
                    if label in self._opened:
                        self._opened.remove(label)
                        element.Enabled(True)
                    continue
                is_open = [element.IsOpen(1, phase + 1) for phase in range(element.NumPhases())]
                if element.Enabled() and not all(is_open):
                    raise ScriptError(
                        f"only some conductors of {label} are open, which OpenDSS does not solve "
                        "correctly; define it with the phases that remain"
                    )
                if element.Enabled():
                    self._opened.add(label)
                    self.notes[f"{label} is opened, and so left out."] = None
                    element.Enabled(False)
                    found = True
        if "." in edited:
            activate(self._engine, edited)  # for a line that continues it
        return found

    def _substituted(self, parameter: Parameter) -> Parameter:
        def value(variable: re.Match[str]) -> str:
            return Parameter("", self._variables.get(variable[0].lower(), variable[0])).value

        if "@" not in parameter.text:
            return parameter
        if whole := self._variables.get(parameter.value.lower()):
            return Parameter(parameter.name, whole)
        return Parameter(parameter.name, syntax.quoted(_VARIABLE.sub(value, parameter.value)))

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
                self.solves = True
                self.solve()
            case "var":
                self._variables |= {name.lower(): text for name, text in rest if name}
            case "clear" | "clearall":
                self._send("clear", [])
                self.stated, self.solves, self._opened = Stated(), False, set()
            case "buscoords" | "latlongcoords" | "setbusxy":
                self._locate(command, rest)
            case "doscmd":
                self.notes["The file's DOScmd lines were not run."] = None
            case _ if command in known.PASSED_COMMANDS | known.SOLUTION_STEPS:
                self._send(command, rest)
            case _ if command in known.SKIPPED_COMMANDS:
                self.skipped[command] = None
            case _:
                raise ScriptError(
                    f"the command {command} is not supported; run the script in OpenDSS, "
                    "write the result with `Save Circuit`, and use that"
                )

    def _send(self, command: str, parameters: list[Parameter]) -> None:
        line = " ".join([command, *map(str, parameters)])
        self.digest.update(line.replace(str(self._scratch), "").encode(errors="replace"))
        self._engine.Text.Command(line)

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
        if command == "batchedit":
            self._engine.Basic.SetActiveClass(kind)
            self.stated.record_batch(name, self._engine.ActiveClass.AllNames(), properties)
        else:
            self.stated.record(name, properties)

    def _continue(self, parameters: list[Parameter]) -> None:
        kind = self._engine.ActiveClass.ActiveClassName()
        properties = self._checked(kind.lower(), kind, parameters)
        self._send("more", properties)
        self.stated.record(self._engine.Element.Name(), properties)

    def _checked(self, kind: str, owner: str, parameters: list[Parameter]) -> list[Parameter]:
        kept = []
        for parameter in syntax.named(parameters, property_names(kind), owner):
            name, value = parameter.name, parameter.value
            if name in known.LIBRARY_PROPERTIES and value.lower() not in ("", "none"):
                raise ScriptError(f"{owner}: {name} would load a library; use a built-in model")
            saves = kind in known.CLASSES_WHOSE_ACTION_WRITES and not value.lower().startswith("n")
            if name in known.WRITING_PROPERTIES or (name == "action" and saves):
                continue
            if name in known.FILE_PROPERTIES and value:
                parameter = self._data_file(parameter, first_column=name == "csvfile")
            elif _FILE_IN_ARRAY.match(value):
                source, *options = syntax.split(value) or [Parameter("file", "")]
                source = self._data_file(source, first_column=not options)
                parameter = Parameter(name, syntax.quoted(" ".join(map(str, [source, *options]))))
            kept.append(parameter)
        return kept

    def _data_file(self, parameter: Parameter, *, first_column: bool) -> Parameter:
        path = self._file(parameter.value)
        if parameter.name.lower() not in ("sngfile", "dblfile"):
            path, notes = readable(path, self._scratch, first_column=first_column)
            self.notes |= dict.fromkeys(notes)
        return Parameter(parameter.name, syntax.quoted(str(path)))

    def _set(self, parameters: list[Parameter]) -> None:
        for option in syntax.named(parameters, self._options, "Set"):
            if option.name == "datapath":
                self._change_folder(option.value)
            elif option.name == "mode":
                self._set_mode(option)
            elif option.name in known.SKIPPED_OPTIONS:
                self.skipped[f"set {option.name}"] = None
            elif option.name in known.VOLTAGE_BAND_OPTIONS:
                self.stated.options[option.name] = option.value
            else:
                self._send("set", [option])
                self.stated.options["stepsize" if option.name == "h" else option.name] = (
                    option.value
                )

    def _set_mode(self, option: Parameter) -> None:
        """Any change of mode resets the clock and the controls; the solution stays a snapshot."""
        mode = option.value.lower()
        if mode.startswith("a"):
            raise ScriptError(
                "mode=autoadd is not supported; run the script in OpenDSS, write the result with "
                "`Save Circuit`, and use that"
            )
        self._send("set", [Parameter("mode", "snapshot")])
        if mode.startswith("s"):
            return
        self.stated.options["mode"] = mode
        series = syntax.expand(mode[:2], ("daily", "yearly"))
        self.stated.series = series or self.stated.series
        use = "chooses its shapes" if series else "is not used"
        self.notes[f"The file's mode={option.value} {use}; its own load flow is one snapshot."] = (
            None
        )

    def _locate(self, command: str, parameters: list[Parameter]) -> None:
        """Coordinates serve only a map, so nothing that is wrong with them stops the script."""
        try:
            if command == "setbusxy":
                keys = ("bus", "x", "y")
                given = {p.name: p.value for p in syntax.named(parameters, keys, "SetBusXY")}
                rows = list(filter(None, [place([given.get(key, "") for key in keys])]))
            else:
                values = [parameter.value for parameter in parameters] or [""]
                rows = list(places(self._file(values[0], " ".join(values))))
            if not rows:
                raise ScriptError("it gives no bus with two numbers")
        except (ScriptError, InputError) as error:
            self.notes[f"A {command} command is not used: {reason(error)}."] = None
            return
        for bus, first, second in rows:
            self.stated.xy[bus] = (second, first) if command == "latlongcoords" else (first, second)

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


def run_script(
    engine: Engine, path: Path, frequency: float | None, *, acting: bool = True
) -> Script:
    """Run a master file from a clean state, with another default frequency if one is given."""
    engine.Text.Command("clear")
    engine.Text.Command(f"set defaultbasefrequency={frequency or DEFAULT_HZ}")
    script = Script(engine, acting=acting)
    script.run(path)
    return script
