"""The public names, signatures and command-line options, one promise a line.

After adding to them, pin the additions: python tests/support/public_surface.py
"""

import inspect
from pathlib import Path

import typer
from pydantic import BaseModel
from pydantic_core import PydanticUndefined

import vppmodels
from vppmodels.cli import app

PINNED = Path(__file__).parents[1] / "compatibility" / "public_surface.txt"


def promises():
    found = []
    for name in vppmodels.__all__:
        found += [name, *_members(name, getattr(vppmodels, name))]
    for name, command in typer.main.get_command(app).commands.items():
        found.append(f"vppmodels {name}")
        for option in command.params:
            need = "required" if option.required else "optional"
            found.append(f"vppmodels {name} {option.opts[0]}: {need}")
    return sorted(found)


def _members(name, thing):
    if inspect.isfunction(thing):
        yield from _parameters(name, thing)
    elif isinstance(thing, type) and issubclass(thing, BaseModel):
        for key, field in thing.model_fields.items():
            yield f"{name}({key}): {_default(field.default, field.is_required())}"
    elif (data := getattr(thing, "_ComponentDataClass", thing)) and hasattr(data, "build"):
        yield from _parameters(name, data.build)
    elif isinstance(thing, type):
        own = [*getattr(thing, "__annotations__", ()), *vars(thing)]
        for member in {member for member in own if not member.startswith("_")}:
            yield f"{name}.{member}"
            if inspect.isroutine(method := getattr(thing, member, None)) and callable(method):
                yield from _parameters(f"{name}.{member}", method)


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.kind.name.startswith("VAR"):
            continue
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
        required = parameter.default is parameter.empty
        yield f"{name}({place}{parameter.name}): {_default(parameter.default, required)}"


def _default(value, required):
    if required:
        return "required"
    plain = value is not PydanticUndefined and isinstance(value, str | int | float | None)
    return f"= {value!r}" if plain else "optional"


if __name__ == "__main__":
    PINNED.write_text("\n".join(promises()) + "\n")
