"""What a benchmark compares: solvers, each perhaps with a named set of options."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from vppmodels.data.input_file import check_format
from vppmodels.data.model import InputModel
from vppmodels.data.validation import validate
from vppmodels.io.faults import Faults
from vppmodels.io.names import suggestion
from vppmodels.io.results import digest
from vppmodels.io.toml import read_toml
from vppmodels.solvers.backends import SolveResult, solve
from vppmodels.solvers.catalogue import SOLVERS, require_solver, solver_version
from vppmodels.solvers.errors import SolverMissingError
from vppmodels.solvers.external import (
    KNOWN,
    external_version,
    is_registered,
    open_external,
    solve_external,
)

OptionSets = str | PathLike[str] | Mapping[str, Mapping[str, Any]]

_FORMAT = 1
_SEED_OPTIONS = {"highs": "random_seed", "gurobi": "Seed", "scip": "randomization/randomseedshift"}


class Contestant(InputModel):
    """A solver with its own `options`.

    Attributes:
        solver: `highs`, `gurobi`, `scip`, or the name of any other of Pyomo's interfaces.
        executable: The program, for a solver that Pyomo runs as one.
        seed_option: The option that takes the seed, for a solver whose options are not known.
    """

    model_config = ConfigDict(coerce_numbers_to_str=False)

    solver: str
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    executable: str | None = None
    seed_option: str | None = None

    @property
    def takes_seeds(self) -> bool:
        """Whether there is a way to give it a seed."""
        return self.solver in (*SOLVERS, *KNOWN) or self.seed_option is not None

    def require(self) -> None:
        """Raise `SolverMissingError` unless it can run."""
        if self.solver in SOLVERS:
            require_solver(self.solver)
        else:
            open_external(self.solver, self.executable)

    def columns(self) -> dict[str, str]:
        """What a row of `bench.csv` says of it."""
        versions = f"vppmodels {metadata.version('vppmodels')}"
        with suppress(SolverMissingError, OSError):
            if self.solver in SOLVERS:
                versions += f", {self.solver} {solver_version(self.solver)}"
            else:
                versions += f", {self.solver} {external_version(self.solver, self.executable)}"
            if self.executable:  # a new build seldom has a new version
                versions += f" {digest(Path(self.executable).read_bytes())[:8]}"
        options = self.options | ({self.seed_option: "the seed"} if self.seed_option else {})
        return {
            "options": json.dumps(options, sort_keys=True) if options else "",
            "versions": versions,
        }

    def solve(self, model: Any, time_limit: float, gap: float, seed: int) -> SolveResult:
        """Solve, and load the point as it is. Seed 0 is the solver's default."""
        name = self.seed_option or _SEED_OPTIONS.get(self.solver)
        options = self.options | ({name: seed} if name and seed else {})
        limits: dict[str, Any] = {"time_limit": time_limit, "gap": gap, "options": options}
        if self.solver in SOLVERS:
            return solve(model, self.solver, require_solution=False, trusting=True, **limits)
        return solve_external(model, self.solver, seed=seed, executable=self.executable, **limits)


def find_contestants(
    names: Sequence[str] | None, sets: OptionSets | None, faults: Faults
) -> dict[str, Contestant]:
    """The solvers and option sets of some names; by default every set, or else `SOLVERS`."""
    place, tables = "options", {}
    if isinstance(sets, str | PathLike):
        place, tables = str(sets), read_toml(Path(sets))
        check_format(tables, _FORMAT, Path(sets))
        tables.pop("format", None)
    elif sets is not None:
        tables = dict(sets)
    defined = {}
    for name, keys in tables.items():
        if (own := validate(Contestant, keys, f"{place}: [{name}]", faults)) is None:
            continue
        if own.executable and own.solver in SOLVERS:
            faults.add(f"{place}: [{name}]: executable: {own.solver} is called as a library")
        elif own.executable and isinstance(sets, str | PathLike) and "/" in own.executable:
            path = Path(sets).absolute().parent / Path(own.executable).expanduser()
            own = own.model_copy(update={"executable": str(path)})
        defined[name] = own
    chosen = {}
    for name in (list(tables) or SOLVERS) if names is None else names:
        if name in defined or name not in tables:
            chosen[name] = own = defined.get(name) or Contestant(solver=name)
            if own.solver not in SOLVERS and not own.executable and not is_registered(own.solver):
                hint = suggestion(own.solver, [*SOLVERS, *KNOWN, *tables])
                faults.add(f"solver: Pyomo has no solver {own.solver!r}; {hint}")
    return chosen
