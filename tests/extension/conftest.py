import pytest

from vppmodels import load_kinds
from vppmodels.data.ders import kinds


@pytest.fixture(autouse=True)
def own_kinds(monkeypatch):
    """What a test registers is unknown to every other test."""
    monkeypatch.setattr(kinds, "_KINDS", kinds.known_kinds())


@pytest.fixture
def examples(pytestconfig):
    return pytestconfig.rootpath / "examples"


@pytest.fixture
def ev_fleet(examples):
    return load_kinds(examples / "ev_fleet.py")["ev_fleet"]


@pytest.fixture
def digester(pytestconfig):
    return load_kinds(pytestconfig.rootpath / "tests" / "support" / "digester.py")["digester"]
