"""The bundled cases, and the forms in which a study accepts a case."""

from importlib.resources import files
from pathlib import Path

from vppmodels.data.case.loader import build_plant, load_case
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.schema import Case

BUNDLED = Path(str(files("vppmodels.case_studies"))) / "bundled"
BUNDLED_CASES = {
    "cigre15": BUNDLED / "cigre15" / "case.toml",
    "cigre15-15min": BUNDLED / "cigre15" / "case-15min.toml",
}

CaseLike = Plant | Case | Path | str


def as_case(case: Case | Path | str) -> Case:
    """The case of a bundled name or a case file."""
    if isinstance(case, Case):
        return case
    return load_case(BUNDLED_CASES.get(str(case), case))


def as_plant(case: CaseLike) -> Plant:
    """The plant of a case. Pass it to several studies to read and fit only once."""
    return case if isinstance(case, Plant) else build_plant(as_case(case))
