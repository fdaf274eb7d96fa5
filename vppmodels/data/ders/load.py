"""Data of a load that cannot be controlled."""

from pydantic import Field

from vppmodels.data.ders.der import Phase
from vppmodels.data.model import InputModel


class Load(InputModel):
    """Constant power times `profile`, positive when consumed, split evenly over its phases."""

    name: str = Field(min_length=1)
    bus: str | None = None
    phases: tuple[Phase, ...] | None = Field(default=None, min_length=1)
    p_mw: float
    q_mvar: float = 0.0
    profile: str | None = None

    @property
    def connections(self) -> tuple[Phase, ...]:
        """Its phases; the one balanced phase `abc` where none are set."""
        return self.phases or ("abc",)
