import locale
import re

import gurobipy
import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

from vppmodels.solvers.backends import write_mps
from vppmodels.solvers.errors import NotLinearError
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.mps import mps_text


def test_constants_bounds_and_outputs():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.PercentFraction), pyo.Var(bounds=(None, 3))
    m.fixed, m.only_output = pyo.Var(), pyo.Var(bounds=(1, 2))
    m.fixed.fix(2)
    m.k = pyo.Param(initialize=4, mutable=True)
    m.part = pyo.Block()
    m.part.ranged = pyo.Constraint(expr=(1, m.x + m.fixed * m.y + m.x + m.k, 9))
    m.part.off = pyo.Constraint(expr=m.x >= 1)
    m.part.off.deactivate()
    compiled = compile_block(m, [m.only_output - m.y + m.fixed, 7])
    program = compiled.program
    assert [v.name for v in compiled.columns] == ["x", "y", "only_output"]
    assert [row.name for row in compiled.rows] == ["part.ranged"]
    assert program.matrix.toarray().tolist() == [[2, 2, 0]]
    assert (program.row_lower[0], program.row_upper[0]) == (-3, 5)
    assert np.c_[program.col_lower, program.col_upper].tolist() == [[0, 1], [-np.inf, 3], [1, 2]]
    assert compiled.output_matrix.toarray().tolist() == [[0, -1, 1], [0, 0, 0]]
    assert compiled.output_offset.tolist() == [2, 7]


def test_nonlinear_and_discrete_parts_are_named():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(domain=pyo.Binary)
    with pytest.raises(NotLinearError, match="on is discrete"):
        compile_block(m, [m.on])
    m.circle = pyo.Constraint(expr=m.on**2 <= 1)
    with pytest.raises(NotLinearError, match="circle is not linear"):
        compile_block(m)


def optima(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    gurobi = gurobipy.read(str(path), gurobipy.Env(params={"OutputFlag": 0}))
    gurobi.optimize()
    scip = pyscipopt.Model()
    scip.hideOutput()
    locale.setlocale(locale.LC_NUMERIC, "C")  # PySCIPOpt cannot restore the one OpenDSS leaves
    scip.readProblem(str(path))
    scip.optimize()
    return [highs.getObjectiveValue(), gurobi.ObjVal, scip.getObjVal()]


def test_mps_with_awkward_names_reads_alike_in_every_solver(tmp_path):
    labels = ["a b", "a_b", "*\nENDATA", "Süd $1", "x" * 400]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(labels, bounds=(None, -1))
    m.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.RHS = pyo.Constraint(expr=(1, m.count, 7.5))
    m.floor = pyo.Constraint(labels, rule=lambda m, k: m.x[k] >= -2)
    m.gain = pyo.Objective(expr=m.count - sum(m.x.values()) + 100, sense=pyo.maximize)
    write_mps(m, tmp_path / "no suffix")
    assert optima((tmp_path / "no suffix").rename(tmp_path / "m.mps")) == pytest.approx([117] * 3)


def test_mps_keeps_a_quadratic_objective(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == 2)
    m.cost = pyo.Objective(expr=m.x[0] ** 2 + m.x[0] * m.x[1] + m.x[1] ** 2 - 1)
    write_mps(m, tmp_path / "m.mps")
    assert optima(tmp_path / "m.mps") == pytest.approx([2] * 3, abs=1e-5)


def test_chosen_columns_come_first_even_if_fixed_or_unused():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0], bounds=(0, 1))
    m.inner = pyo.Var(range(3), bounds=(0, 1))
    m.inner[1].fix(0.5)
    m.row = pyo.Constraint(expr=m.p[0] + m.inner[0] + m.inner[1] <= 1)
    text = mps_text(m, names={f"p_{t}": m.inner[t] for t in range(3)})
    columns = text.split("COLUMNS")[1].split("RHS")[0]
    assert re.findall(r"^ +(\S+)", columns, re.M) == ["p_0", "p_1", "p_2", "p_0_3"]
