from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.rounding import Rounding, least_breaking


def reserve(sizes, need):
    """Columns: on, headroom and part of each unit, then the shortfall. Each is within the last."""
    n, eye, none = len(sizes), np.eye(len(sizes)), np.zeros((len(sizes), len(sizes)))
    within = np.block([[-np.diag(sizes), eye, none], [none, -eye, eye]])
    matrix = np.block([[within, np.zeros((2 * n, 1))], [np.zeros(2 * n), np.ones(n + 1)]])
    sides = np.append(np.full(2 * n, -np.inf), need), np.append(np.zeros(2 * n), np.inf)
    upper = np.append(np.ones(n), np.full(2 * n + 1, np.inf))
    return LinearProgram(csr_array(matrix), *sides, np.zeros(3 * n + 1), upper)


def test_one_and_a_half_units_become_two():
    x = np.array([1, 0.5, 40, 20, 40, 20, 0])
    matrix, upper = Rounding(reserve([40, 40], 60), np.arange(2)).violated(x)
    assert -matrix.toarray()[0] == pytest.approx([1, 1, 0, 0, 0, 0, 1 / 20])
    assert -upper == pytest.approx([2])


def test_a_cut_keeps_every_choice_of_units_and_breaks_the_lp():
    rng, cuts = np.random.default_rng(0), 0
    for _ in range(60):
        sizes = rng.uniform(5, 50, 5)
        program = reserve(sizes, need := rng.uniform(0.1, 0.9) * sizes.sum())
        cost = np.concatenate([rng.uniform(10, 50, 5), np.zeros(10), [100]])
        signs = np.append(np.ones(10), -1)
        rows, levels = signs[:, None] * program.matrix.toarray(), np.append(np.zeros(10), -need)
        x = linprog(cost, rows, levels, bounds=np.c_[program.col_lower, program.col_upper]).x
        if found := Rounding(program, np.arange(5)).violated(x):
            cuts += 1
            assert (found[0] @ x > found[1]).all()
            for on in product((0, 1), repeat=5):
                whole = np.hstack([on, sizes * on, sizes * on, max(need - sizes @ on, 0)])
                assert (found[0] @ whole <= found[1] + 1e-9).all()
    assert cuts > 40


def test_a_binary_is_rounded_the_way_that_breaks_nothing():
    x = np.array([0.1, 0.9, 4, 0, 4, 0, 0])
    assert least_breaking(reserve([40, 40], 4), x, np.arange(2)).tolist() == [1, 0]
