"""Case files for tests of the loader."""

import pytest

from vppmodels import InputError, as_plant


def write_case(folder, text, files=None, *, encoding="utf-8"):
    """Write `case.toml` and some other text files, and return its path."""
    for name, content in (files or {}).items():
        (folder / name).write_text(content, encoding="utf-8")
    (folder / "case.toml").write_bytes(text.encode(encoding))
    return folder / "case.toml"


def faults_of(case):
    """The faults with which a case is refused."""
    with pytest.raises(InputError) as caught:
        as_plant(case)
    return caught.value.faults
