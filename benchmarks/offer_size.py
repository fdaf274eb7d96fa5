"""Time, memory and size of the offer for many cars on one bus, over 96 periods.

python benchmarks/offer_size.py [COUNT...]

The time includes making the case and writing the files. Give the counts in rising order.
"""

import resource
import sys
import tempfile
from pathlib import Path

from measuring import print_load, timed

from vppmodels import compute_offer
from vppmodels.case_studies.offer.result import OfferResult

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.fleets import cars
from support.offers import single_bus_day


def measure(count: int) -> None:
    def run(out: str) -> OfferResult:
        result = compute_offer(single_bus_day(cars(count), 96))
        result.save(out)
        return result

    with tempfile.TemporaryDirectory() as out:
        ran = timed(lambda: run(out))
        sizes = {name: Path(out, name).stat().st_size / 1e6 for name in ("offer.json", "offer.mps")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    files = ", ".join(f"{name} {size:.2f} MB" for name, size in sizes.items())
    times = f"{ran.wall_s:.1f} s wall, {ran.cpu_s:.1f} s CPU"
    print(
        f"{count} cars: {times}, {peak:.0f} MB; {files}; keeps {ran.result.value_kept:.1%}",
        flush=True,
    )


if __name__ == "__main__":
    for argument in sys.argv[1:] or ("100", "1000", "10000"):
        measure(int(argument))
    print_load()
