"""The import paths of the first release: its API page, its manual and its examples."""

from functools import partial
from importlib import import_module
from inspect import signature
from pathlib import Path

import pytest

PATHS = (Path(__file__).parent / "import_paths.txt").read_text().split()
KEYWORDS = (Path(__file__).parent / "keywords.txt").read_text().splitlines()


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


@pytest.mark.parametrize("line", KEYWORDS, ids=lambda line: line.split()[0])
def test_a_released_block_or_solver_takes_its_released_keywords(line):
    """A keyword that ends in `=` may be left out."""
    path, *keywords = line.split()
    module, _, name = path.rpartition(".")
    found = getattr(import_module(module), name)
    call = signature(partial(found.build, None) if hasattr(found, "build") else found)
    call.bind(**{keyword.rstrip("="): None for keyword in keywords})
    call.bind(**{keyword: None for keyword in keywords if not keyword.endswith("=")})
