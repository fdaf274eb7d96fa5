"""The record of a folder's finished runs, from which a benchmark resumes."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from vppmodels.case_studies.bench.result import DEFAULTS, KEYS, BenchResult
from vppmodels.io.atomic import write_together
from vppmodels.io.results import csv_text, digest

Row = dict[str, Any]

_FILE, _FORMAT = "bench_runs.json", 2
_TRIED_AGAIN = ("absent", "over_licence", "error")


class Journal:
    """Every finished run of a folder, whatever its settings were, so none is ever lost."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._rows: dict[tuple[Any, ...], Row] = {}
        self._current: dict[tuple[Any, ...], Row] = {}
        if folder is not None:
            # One that is missing, damaged or of a later format has nothing to resume.
            with suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads((folder / _FILE).read_bytes())
                if stored["format"] <= _FORMAT:
                    self._rows = {_key(DEFAULTS | row): DEFAULTS | row for row in stored["runs"]}

    def __getitem__(self, planned: Row) -> Row:
        return self._rows[_key(planned)]

    def is_done(self, planned: Row) -> bool:
        """Whether a run with these settings has given a result."""
        known = self._rows.get(_key(planned))
        if known is None or known.get("status", "error") in _TRIED_AGAIN:
            return False
        self._current[_key(planned)] = known
        return True

    def add(self, row: Row) -> None:
        """Note a finished run. The text under its key `log` goes to a file."""
        files, log = {}, row.pop("log", "")
        if self.folder is not None and log:
            solver = re.sub(r"[^A-Za-z0-9._-]+", "_", row["solver"])[:60]
            # The digest keeps apart the logs of runs that differ only in their settings.
            run = f"s{row['seed']}-p{row['permutation']}-{digest(repr(_key(row)).encode())[:8]}"
            row["log"] = f"logs/{row['problem']}-{solver}-{run}.log"
            files[row["log"]] = log.encode()
        self._rows[_key(row)] = self._current[_key(row)] = row
        if self.folder is not None:
            text = json.dumps({"format": _FORMAT, "runs": list(self._rows.values())})
            table = csv_text(BenchResult.of(list(self._current.values())).table)
            write_together(self.folder, files | {_FILE: text.encode(), "bench.csv": table.encode()})


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row[key] for key in KEYS)
