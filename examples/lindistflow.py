"""Another network model in every study: LinDistFlow, in place of the linearised AC equations."""

import numpy as np

import vppmodels as vm


class LinDistFlow(vm.NetworkBlockData):
    """Branch flows without losses (Baran and Wu, 1989). For a line from bus i to bus j:

    flow[i, j] = the sum of the demands beyond it
    v[j]**2 = v[i]**2 - 2 (r P[i, j] + x Q[i, j])

    Summed along each path, that is `v**2 = v0**2 + 2 (R p + X q)`. `R` and `X` are the response of
    the feeder without any load, so the same holds for coupled phases, transformers and meshes.
    """

    @classmethod
    def linearise(cls, plant: vm.Plant, period: int, point: np.ndarray) -> vm.LinearNetwork:
        grid, inputs = plant.grid_at(period), plant.inputs(period, point)
        empty = grid.solve(np.zeros_like(inputs))
        # A column for the injections at the point, one for each set-point, and one for each error.
        changes = np.column_stack([inputs, plant.input_matrix, sum(plant.error_inputs(period))])
        drop, loading, pcc = grid.linearise(empty, method="fixed_point").along(changes)
        squared = 2 * empty.voltage[:, None] * drop
        squared[:, 0] += empty.voltage**2
        # The chord of the square root between the two limits is exact at both.
        low, high = plant.voltage_band(period)
        voltage = squared / (low + high)[:, None]
        return vm.LinearNetwork(
            period=period,
            point=point,
            voltage=voltage[:, 0] + low * high / (low + high),
            voltage_slope=voltage[:, 1:],
            loading=empty.loading + loading[:, 0],
            loading_slope=loading[:, 1:],
            pcc=empty.pcc + pcc[0],
            pcc_slope=pcc[1:],
        )


if __name__ == "__main__":
    plant = vm.as_plant("cigre15")
    for label, network in (("AC", None), ("LinDistFlow", LinDistFlow)):
        result = vm.compute_pfr(plant, periods=[12], formulation=vm.Formulation(network=network))
        least, most = result.polygon(12).p_range
        error = result.ac_error.pcc_error_mva
        print(f"{label}: {least:.2f} to {most:.2f} MW, up to {error:.3f} MVA off in a load flow")
