"""Time, memory and size of the offer for many single-bus DERs over 96 periods.

python benchmarks/offer_size.py [COUNT...]
"""

import resource
import sys
import tempfile
from pathlib import Path

from measuring import print_load, timed

from vppmodels import compute_offer

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.offers import awkward_ders, mixed_batteries, single_bus_day
from support.single_bus import normal_errors


def measure(count: int) -> None:
    generators = [der for der in awkward_ders(2 * count, 0) if der.kind != "storage"][: count // 2]
    errors = normal_errors(0.9, load=0.03, pv=0.1, wind=0.1)
    case = single_bus_day(generators + mixed_batteries(count // 2), 96, uncertainty=errors)
    with tempfile.TemporaryDirectory() as out:
        ran = timed(lambda: compute_offer(case).save(out))
        sizes = {name: Path(out, name).stat().st_size / 1e6 for name in ("offer.json", "offer.mps")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    files = ", ".join(f"{name} {size:.2f} MB" for name, size in sizes.items())
    times = f"{ran.wall_s:.1f} s wall, {ran.cpu_s:.1f} s CPU"
    print(f"{len(case.ders)} DERs: {times}, {peak:.0f} MB; {files}")


if __name__ == "__main__":
    for argument in sys.argv[1:] or ("100", "1000"):
        measure(int(argument))
    print_load()
