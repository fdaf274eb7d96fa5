"""Deliverable flexibility of virtual power plants.

The public names load on first use, so importing the package is instant.
"""

from importlib import import_module
from typing import Any

_MODULE_OF = {
    "run_bench": "case_studies.bench.study",
    "reproduce_paper": "case_studies.paper.study",
    "evaluate_many": "case_studies.batch",
    "Evaluation": "case_studies.evaluate",
    "evaluate": "case_studies.evaluate",
    "compute_tcf": "case_studies.tcf.study",
    "build_tcf_problem": "case_studies.tcf.study",
    "TrajectoryBounds": "geometry.trajectories",
    "as_system": "case_studies.uc.study",
    "build_uc": "case_studies.uc.study",
    "compute_uc": "case_studies.uc.study",
    "solve_uc": "case_studies.uc.solve",
    "read_uc": "case_studies.uc.scenario",
    "validate_commitment": "validators.commitment",
    "ThermalUnit": "data.system_unit",
    "System": "data.system",
    "Line": "data.system",
    "Demand": "data.system",
    "WindFarm": "data.system",
    "Vpp": "data.system",
    "Reserve": "data.system",
    "SystemUncertainty": "data.system",
    "SystemRisk": "data.system",
    "WorkerError": "errors",
    "sample_surface": "case_studies.monte_carlo",
    "plant_block": "case_studies.schedule",
    "self_schedule": "case_studies.schedule",
    "verify": "case_studies.verify",
    "disaggregate": "case_studies.disaggregate",
    "OfferBlock": "blocks.offer",
    "load_offer": "data.offer",
    "Offer": "data.offer",
    "compute_offer": "case_studies.offer.study",
    "Plant": "data.plant",
    "linear_models": "case_studies.operating",
    "Flexibility": "blocks.flexibility",
    "DetailedVpp": "blocks.vpp",
    "Hvac": "data.hvac",
    "ShiftableLoad": "data.controllable",
    "CurtailableLoad": "data.controllable",
    "load_kinds": "data.kinds",
    "der_block": "blocks.registry",
    "register_der": "blocks.registry",
    "DerData": "blocks.der",
    "Polygon": "geometry.polygon",
    "Horizon": "data.horizon",
    "Store": "data.coupling",
    "Ramp": "data.coupling",
    "CostTerms": "data.coupling",
    "compute_surface": "case_studies.surface",
    "Case": "data.case",
    "Chp": "data.chp",
    "Der": "data.der",
    "ForecastColumn": "data.case",
    "Gmm": "data.case",
    "HistoryColumns": "data.case",
    "load_case": "data.loader",
    "read_prices": "io",
    "read_schedule": "io",
    "write_results": "io",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "Load": "data.load",
    "Network": "data.case",
    "Profiles": "data.case",
    "Pv": "data.renewable",
    "Risk": "data.case",
    "Storage": "data.storage",
    "Time": "data.case",
    "Uncertainty": "data.case",
    "Wind": "data.renewable",
    "as_plant": "case_studies.cases",
    "build_cost_opf": "case_studies.cost",
    "build_range_opf": "case_studies.rays",
    "check_case": "case_studies.check",
    "write_example": "case_studies.example",
    "compute_cost": "case_studies.cost",
    "compute_pfr": "case_studies.pfr",
    "compute_powerflow": "case_studies.powerflow",
    "from_pandapower": "network.readers",
    "init_case": "case_studies.new_case",
    "read_feeder": "network.readers",
    "solve_range_opf": "case_studies.rays",
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
