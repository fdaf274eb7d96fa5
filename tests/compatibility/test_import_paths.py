"""The import paths of the first release: its API page, its manual and its examples."""

from importlib import import_module
from pathlib import Path

import pytest

PATHS = (Path(__file__).parent / "import_paths.txt").read_text().split()


@pytest.mark.parametrize("path", PATHS)
def test_a_released_name_imports_from_its_released_path(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(module), name).__name__.lstrip("_") == name


def test_a_released_path_gives_the_same_object_as_the_new_one():
    from vppmodels.blocks.chance import ChanceConstraints
    from vppmodels.blocks.der import DerData
    from vppmodels.blocks.network import NetworkBlock, chance, linear

    assert (NetworkBlock, ChanceConstraints) == (linear.NetworkBlock, chance.ChanceConstraints)
    assert DerData is import_module("vppmodels").DerData


def test_an_unknown_name_is_still_an_import_error():
    with pytest.raises(ImportError):
        from vppmodels.blocks.chance import Nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("vppmodels.blocks.nothing")
