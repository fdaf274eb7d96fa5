"""mpi-sppy solves the exported paths to the cost of our own extensive form."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import vppmodels as vm
from support.systems import triangle_with_vpp
from vppmodels.cli import main

pytest.importorskip("mpisppy")
MPIEXEC = Path(sys.executable).with_name("mpiexec")


def mpi_sppy(folder, options, processes=1):
    command = [MPIEXEC, "-np", str(processes), sys.executable, "-m", "mpi4py"]
    command += [
        "-m",
        "mpisppy.generic_cylinders",
        "--mps-files-directory",
        folder,
        *options.split(),
    ]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=folder, timeout=600, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_its_extensive_form_agrees_with_a_vpp_and_a_congested_line(tmp_path):
    system = vm.as_system(triangle_with_vpp())
    ours = vm.compute_uc(system, scenarios=["offer"], method="two-stage", paths=3, gap=0)
    vm.export_mpi_sppy(system, tmp_path, paths=3)
    said = mpi_sppy(tmp_path, "--EF --EF-solver-name appsi_highs")
    theirs = float(re.search(r"EF objective: (\S+)", said)[1])
    assert theirs == pytest.approx(ours.table["objective"][0], rel=1e-4)
    with pytest.raises(vm.InputError, match=r"path2\.mps: mpi-sppy would take it for a path"):
        vm.export_mpi_sppy(system, tmp_path, paths=2)


def test_progressive_hedging_on_two_processes_finds_the_optimum(test_data, tmp_path):
    files = [str(test_data / "ucjl" / "derived" / f"case14-{n}.json") for n in ("low", "high")]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["uc", *files, "--mpi-sppy", str(tmp_path), "--workers", "1"])
    options = "--max-iterations 3 --default-rho 500 --linearize-proximal-terms --xhatshuffle"
    said = mpi_sppy(tmp_path, f"--solver-name appsi_highs {options}", processes=2)
    bound, best = map(float, re.findall(r"(-?[\d.]+) +([\d.]+) +[\d.]+%", said)[-1])
    assert bound <= best == pytest.approx(32_886.5572)
