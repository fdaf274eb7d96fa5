"""The folder of an evaluation: whether it is finished, and replacing it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from vppmodels.io.results import Content, digest, write_results


def write_evaluation(
    folder: Path, files: Mapping[str, Content], summary: Mapping[str, Any]
) -> None:
    """Write an evaluation, and remove the files of an earlier one that it has no successor for.

    An offer left from before the case became infeasible would pass for a result of this run.
    """
    _, earlier = _earlier_run(folder)
    write_results(folder, files, summary)
    for name, untouched in earlier.items():
        if untouched and name not in files:
            (folder / name).unlink(missing_ok=True)


def finished_run(folder: Path) -> dict[str, Any] | None:
    """The summary's key `evaluate`, if all the files of that run are there and unchanged."""
    entry, files = _earlier_run(folder)
    return entry if files and all(files.values()) else None


def _earlier_run(folder: Path) -> tuple[dict[str, Any], dict[str, bool]]:
    """The key `evaluate`, and for each file of its run whether it is as it was written."""
    # A summary that is missing, damaged or someone else's tells of no run.
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        written = [run["files"] for run in summary["runs"] if "evaluate" in run["keys"]][-1]
        present = {path.name: path for path in folder.iterdir() if path.is_file()}
        return dict(summary["evaluate"]), {
            name: name in present and digest(present[name].read_bytes()) == recorded
            for name, recorded in written.items()
        }
    return {}, {}
