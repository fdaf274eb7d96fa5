"""Pyomo's interfaces to HiGHS, Gurobi and SCIP, mended where they could mislead."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory

from vppmodels.solvers.errors import SolverError

_DROPPED = 1e-9  # HiGHS takes a coefficient up to this size for 0


@dataclass
class Search:
    """How a solver got to its answer. What it does not tell is NaN.

    Attributes:
        nodes: Of the branch-and-bound tree.
        iterations: Of the simplex, interior-point and active-set methods together.
        root_bound: The bound of a MILP at the end of the root node, after cuts.
        first_solution_seconds: When a MILP first had a solution, on the solver's own clock.
        seconds: The whole solve on that clock, without handing over the model.
    """

    nodes: float = math.nan
    iterations: float = math.nan
    root_bound: float = math.nan
    first_solution_seconds: float = math.nan
    seconds: float = math.nan

    def note_solution(self, seconds: float) -> None:
        """Note that there was a solution at some time."""
        self.first_solution_seconds = float(np.fmin(self.first_solution_seconds, seconds))


def open_interface(solver: str, search: Search | None) -> Any:
    """A new solver object. With `search` it is watched, and `read_search` completes the record."""
    if solver == "highs":
        return _highs_class()(search)
    if solver == "scip":
        return SolverFactory("scip_direct")
    interface = _gurobi_class()()
    if search is not None:
        interface.set_callback(lambda _, own, where: _watch_gurobi(search, own, where))
    return interface


def read_search(solver: str, interface: Any, results: Any, search: Search) -> None:
    """Add what the solver tells once it has stopped."""
    if solver == "highs":
        info = interface._solver_model.getInfo()
        counts = (info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count)
        nodes, search.iterations = info.mip_node_count, sum(max(count, 0) for count in counts)
        is_mip, search.seconds = nodes >= 0, interface._solver_model.getRunTime()
    elif solver == "gurobi":
        model = interface._solver_model
        nodes, search.iterations = model.NodeCount, model.IterCount + model.BarIterCount
        search.seconds = model.Runtime
        if (is_mip := bool(model.IsMIP)) and model.SolCount:
            search.note_solution(model.Runtime)
    else:
        model = results.solution_loader._solver_model
        nodes, search.iterations = model.getNTotalNodes(), model.getNLPIterations()
        search.seconds = model.getSolvingTime()
        is_mip = any(variable.vtype() != "CONTINUOUS" for variable in model.getVars())
        if is_mip and nodes > 1 and abs(bound := model.getDualboundRoot()) < model.infinity():
            search.root_bound = bound
        for solution in model.getSols() if is_mip else ():
            search.note_solution(model.getSolTime(solution))
    if is_mip:
        search.nodes = nodes
        if nodes <= 1 and results.objective_bound is not None:
            search.root_bound = results.objective_bound


def _watch_gurobi(search: Search, interface: Any, where: int) -> None:
    from gurobipy import GRB

    if where == GRB.Callback.MIPSOL:
        search.note_solution(interface.cbGet(GRB.Callback.RUNTIME))
    elif where == GRB.Callback.MIPNODE and not interface.cbGet(GRB.Callback.MIPNODE_NODCNT):
        search.root_bound = interface.cbGet(GRB.Callback.MIPNODE_OBJBND)


@cache
def _gurobi_class() -> Any:
    from gurobipy import GRB
    from pyomo.contrib.solver.solvers.gurobi.gurobi_persistent import GurobiPersistent

    class Interface(GurobiPersistent):
        def _process_domain_and_bounds(self, variable: Any) -> Any:
            """A fixed integer is data, and must not cost an LP its duals."""
            lower, upper, kind = super()._process_domain_and_bounds(variable)
            return lower, upper, GRB.CONTINUOUS if variable.fixed else kind

    return Interface


@cache
def _highs_class() -> Any:
    import highspy
    from pyomo.contrib.solver.solvers.highs import Highs

    from vppmodels.solvers.engines.checked_highs import CheckedHighs

    class Strict(CheckedHighs):
        def addRows(self, *arguments: Any) -> Any:
            count, _, _, _, starts, columns, values = arguments
            if not np.isfinite(values).all():
                raise SolverError("a coefficient of the model is NaN or infinite")
            if (status := super().addRows(*arguments)) == highspy.HighsStatus.kWarning:
                rows = np.arange(count).repeat(np.diff(starts, append=len(values)))
                kept = np.bincount(rows, np.abs(values) > _DROPPED, count)
                lost = (kept[rows] == 0) & (values != 0)
                if lost.any():
                    lp = self.getLp()
                    reach = np.maximum(np.abs(lp.col_lower_), np.abs(lp.col_upper_))
                    if (np.abs(values[lost]) * reach[columns[lost].astype(int)] > 1e-6).any():
                        raise SolverError(
                            "highs would drop a constraint whose coefficients are all below "
                            f"{_DROPPED:g} in size; scale it"
                        )
            return status

    class Interface(Highs):
        """Pyomo reads no status from HiGHS, so it is given an instance that does."""

        _search: Search | None = None

        def __init__(self, search: Search | None = None, **keywords: Any) -> None:
            self._search = search or self._search  # Pyomo calls this again for each model
            super().__init__(**keywords)

        @property
        def _solver_model(self) -> Any:
            return self._highs

        @_solver_model.setter
        def _solver_model(self, given: Any) -> None:
            self._highs = None if given is None else Strict()
            if self._highs is not None and self._search is not None:
                self._highs.cbMipImprovingSolution.subscribe(self._on_solution)
                self._highs.cbMipInterrupt.subscribe(self._on_progress)

        def _process_domain_and_bounds(self, key: int) -> Any:
            """A fixed integer is data, and must not cost an LP its duals."""
            lower, upper, kind = super()._process_domain_and_bounds(key)
            fixed = self._vars[key][0].fixed
            return lower, upper, highspy.HighsVarType.kContinuous if fixed else kind

        def _on_solution(self, event: Any) -> None:
            if self._search is not None:
                self._search.note_solution(event.data_out.running_time)

        def _on_progress(self, event: Any) -> None:
            if self._search is not None and event.data_out.mip_node_count == 0:
                self._search.root_bound = event.data_out.mip_dual_bound

    return Interface
