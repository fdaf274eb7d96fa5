"""The bundled cases, and the forms in which a study accepts a case."""

from importlib.resources import files
from pathlib import Path

from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.loader import build_plant, load_case
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case
from vppmodels.errors import InputError

BUNDLED = Path(str(files("vppmodels.case_studies"))) / "bundled"
BUNDLED_CASES = {
    "cigre15": BUNDLED / "cigre15" / "case.toml",
    "cigre15-paper": BUNDLED / "cigre15" / "case-paper.toml",
    "cigre15-15min": BUNDLED / "cigre15" / "case-15min.toml",
}

CaseLike = Plant | Case | Path | str


def as_case(case: Case | Path | str) -> Case:
    """The case of a bundled name or a case file."""
    if isinstance(case, Case):
        return case
    return load_case(BUNDLED_CASES.get(str(case), case))


def as_plant(case: CaseLike, formulation: Formulation | None = None) -> Plant:
    """The plant of a case. Pass it to several studies to read and fit only once.

    A `formulation` replaces the plant's own, and stays with it.
    """
    if not isinstance(formulation, Formulation | None):
        raise InputError("formulation: give a Formulation, as in Formulation(extend=function)")
    plant = case if isinstance(case, Plant) else build_plant(as_case(case))
    if formulation is None or formulation is plant.formulation:
        return plant
    return plant.with_formulation(formulation)
