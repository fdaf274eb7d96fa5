"""The AC range beside the OPF estimator of TensorConvolutionPlus, on balanced CIGRE MV.

    python -m venv peer && peer/bin/pip install torch==2.13.0
    peer/bin/pip install TensorConvolutionPlus==0.1.1 pandapower==2.13.1 pandas==1.5.3 \
        numpy==1.24.3 scipy==1.11.2 matplotlib==3.8.2 scikit-learn==1.3.0 networkx==3.1
    python benchmarks/ac_range_peer.py peer/bin/python

Each tool starts from the pandapower net in a process of its own, and its first call is timed,
imports excluded. The peer's call also writes a table and a plot, so both are timed with and
without their files.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.backends.backend_agg  # noqa: F401
from measuring import print_load, timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import vppmodels.network.readers.pandapower_net
import vppmodels.plots.ranges
import vppmodels.solvers.engines.highs  # noqa: F401
from support.cigre_mv import cigre_mv_case, cigre_mv_net
from vppmodels import compute_pfr
from vppmodels.geometry.polygon import Polygon


def main(python: str) -> None:
    worker, net = Path(__file__).with_name("ac_range_peer_worker.py").resolve(), cigre_mv_net()
    with TemporaryDirectory() as folder:
        command = [Path(python).absolute(), worker]
        output = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
        ours = timed(lambda: compute_pfr(cigre_mv_case(net)))
        files = timed(lambda: ours.result.save(Path(folder, "ours")))
    peer = json.loads(output.splitlines()[-1])
    area, peer_area = ours.result.polygon(0).area, Polygon.hull(peer["points"]).area
    print(f"area {area:.4f} against {peer_area:.4f} MW Mvar: {area / peer_area:.2%}")
    for clock in ("wall_s", "cpu_s"):
        bare = getattr(ours, clock)
        for part, seconds in (("range", bare), ("with files", bare + getattr(files, clock))):
            theirs = peer[part][clock]
            print(
                f"{clock}, {part}: {seconds:.3f} against {theirs:.1f}: {theirs / seconds:.0f} times"
            )
    print_load()


if __name__ == "__main__":
    main(*sys.argv[1:])
