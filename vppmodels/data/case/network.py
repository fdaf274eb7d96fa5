"""The `[network]` table of a case."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from vppmodels.data.model import InputModel


class Network(InputModel):
    """The feeder and its limits.

    In Python, `feeder` may hold a `Feeder` or a pandapower net in place of `file`. With
    `fixed_generation` off, the file's generators and batteries are left out.
    """

    file: Path | None = None
    feeder: Any = Field(default=None, exclude=True)
    pcc: str | None = None
    v_min_pu: float = Field(default=0.95, ge=0, le=2)
    v_max_pu: float = Field(default=1.05, gt=0, le=10)
    current_limits: bool = True
    fixed_generation: bool = True
    load_profile: str | None = None
    linearisation: Literal["tangent", "fixed_point"] = "tangent"

    @model_validator(mode="after")
    def _refuse_faults(self) -> Self:
        if self.v_min_pu > self.v_max_pu:
            raise ValueError(f"v_min_pu: {self.v_min_pu:g} is above v_max_pu = {self.v_max_pu:g}")
        if self.file is None and self.feeder is None:
            raise ValueError("file: this key is required; omit [network] for a single bus")
        if self.file is not None and self.feeder is not None:
            raise ValueError("feeder: give a file or a feeder, not both")
        return self
