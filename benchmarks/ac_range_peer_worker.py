"""One run of TensorConvolutionPlus for `ac_range_peer.py`, in the peer's own environment."""

import json
import time
import warnings
from collections.abc import Callable
from typing import Any

import pandapower.networks
from TensorConvolutionPlus import FA_Estimator

report = {}


def clocked(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(*arguments, **options)
        report[name] = {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}
        if result is not None:
            report["points"] = result[1][["P_MW", "Q_MVAR"]].to_numpy().tolist()
        return result

    return call


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"] = True
    FA_Estimator.opf_fa_pck = clocked("range", FA_Estimator.opf_fa_pck)
    clocked("with files", FA_Estimator.opf)(
        net, "CIGRE MV", opf_step=0.25, fsp_dg_indices=list(range(9))
    )
    print(json.dumps(report))
