"""Do what a page says, in the current folder: `python -m support.follow_page PAGE`.

A fence with a file name for its title is saved, a `python` fence is run, and so is each `vppmodels`
line of an `sh` fence. A fence titled "Output" must be part of what the one before it printed.
"""

import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from support.manual import RUN_ELSEWHERE, all_fences, commands_of
from vppmodels.cli import main


def run_command(line, output):
    program, *arguments = shlex.split(line)
    assert program == "vppmodels", f"no test runs {line!r}"
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    assert stopped.value.code == 0, f"{line}\n{output.getvalue()}"


def follow(page):
    names, printed = {"__name__": "__main__"}, ""
    for fence in all_fences(page):
        place = f"{page.name}, line {fence.line + 1}"
        if fence.title == "Output":
            assert " ".join(fence.text.split()) in " ".join(printed.split()), f"{place}:\n{printed}"
        elif fence.title:
            Path(fence.title).write_text(fence.text, encoding="utf-8")
        else:
            with redirect_stdout(StringIO()) as output, redirect_stderr(output):
                if fence.language == "python":
                    exec(compile("\n" * fence.line + fence.text, str(page), "exec"), names)
                else:
                    assert fence.language == "sh", f"{place}: nothing tests this fence"
                    for line in commands_of(fence.text):
                        if line not in RUN_ELSEWHERE:
                            run_command(line, output)
            printed = output.getvalue()


if __name__ == "__main__":
    follow(Path(sys.argv[1]))
