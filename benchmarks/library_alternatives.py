"""Our compiler and our quantile search, beside the tools of Pyomo and SciPy for the same jobs."""

import time
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.optimize.elementwise import find_root  # SciPy 1.15
from scipy.special import ndtr, ndtri

import vppmodels as vm
from vppmodels.solvers.matrix import compile_block
from vppmodels.uncertainty.quantiles import mixture_quantile


def least_ms(job: Callable, prepare: Callable = lambda: None, repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        given, started = prepare(), time.process_time()
        job(given)
        times.append(time.process_time() - started)
    return 1000 * min(times)


def compilers() -> None:
    plant = vm.as_plant("cigre15-paper")
    linear = vm.linear_models(plant)

    def built() -> pyo.ConcreteModel:
        model = pyo.ConcreteModel()
        model.vpp = vm.DetailedVpp(plant=plant, models=linear, chords=3)
        return model

    ours = least_ms(compile_block, built)
    theirs = least_ms(lambda m: LinearStandardFormCompiler().write(m), built)
    print(f"a day of cigre15: compile_block {ours:.0f} ms, Pyomo's compiler {theirs:.0f} ms")


def quantiles(count: int) -> None:
    rng, weights = np.random.default_rng(0), np.array([0.6, 0.3, 0.1])
    means, deviations = rng.normal(size=(3, count)), rng.uniform(0.5, 2, (3, count))
    separate, levels = means + deviations * ndtri(0.9), np.full(count, 0.9)

    def excess(value: np.ndarray, at: np.ndarray) -> np.ndarray:
        return weights @ ndtr((value - means[:, at]) / deviations[:, at]) - 0.9

    bracket = separate.min(axis=0), separate.max(axis=0)
    options = {"args": (np.arange(count),), "tolerances": {"fatol": 1e-12}}
    ours = least_ms(lambda _: mixture_quantile(weights, means, deviations, levels), repeats=30)
    theirs = least_ms(lambda _: find_root(excess, bracket, **options), repeats=30)
    print(f"{count} quantiles: Newton {ours:.2f} ms, SciPy's find_root {theirs:.2f} ms")


if __name__ == "__main__":
    compilers()
    for count in (200, 20_000):
        quantiles(count)
