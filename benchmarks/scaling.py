"""Time and memory of each study as the periods, the DERs or the buses grow tenfold.

    python benchmarks/scaling.py [STUDY ...] [--axes AXIS ...] [--every N]

Each run is a fresh process on one core, on a case from synthetic.py. Imports and reading the case
are not timed. Memory is the peak of the process, and beside it what the study added to the peak.
With `--every`, the range and the cost take only every so many periods.
"""

import argparse
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import print_load, timed
from synthetic import write_case

from vppmodels import as_plant, compute_cost, compute_offer, compute_pfr, compute_tcf

BASE = {"periods": 24, "ders": 100, "buses": 100}
BY_PERIOD = {"range": compute_pfr, "cost": compute_cost}
STUDIES = BY_PERIOD | {"offer": compute_offer, "tcf": compute_tcf}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def measure(study: str, case: Path, every: int) -> tuple[float, float, float]:
    plant, before = as_plant(case), peak_mb()
    keys = {"periods": range(every // 2, len(plant.horizon), every)} if study in BY_PERIOD else {}
    run = timed(lambda: STUDIES[study](plant, **keys))
    if getattr(run.result, "faults", None):
        raise RuntimeError(f"{case} is infeasible")
    return run.cpu_s, peak_mb(), peak_mb() - before


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--axes", nargs="+", default=list(BASE), choices=BASE)
    parser.add_argument("--every", type=int, default=1)
    options = parser.parse_args()
    sizes = {"base": BASE} | {axis: BASE | {axis: 10 * BASE[axis]} for axis in options.axes}
    print("| study | tenfold | CPU s | peak MB | added MB | the same over the base's |")
    with tempfile.TemporaryDirectory() as folder:
        cases = {name: write_case(Path(folder) / name, **size) for name, size in sizes.items()}
        for study in options.studies:
            found = {}
            for name, case in cases.items():
                with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as fresh:
                    found[name] = fresh.submit(measure, study, case, options.every).result()
                pairs = zip(found[name], found["base"], strict=True)
                factors = ", ".join(f"{own / max(base, 0.1):.1f}" for own, base in pairs)
                figures = "{:.1f} | {:.0f} | {:.0f}".format(*found[name])
                print(f"| {study} | {name} | {figures} | {factors} |", flush=True)
    print_load()


if __name__ == "__main__":
    main()
