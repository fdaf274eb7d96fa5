"""The base of every validated input class."""

from pydantic import BaseModel, ConfigDict

#: Far above any plant that the studies can solve, so that a broken file fails early.
MAX_DEVICES = 50_000


class InputModel(BaseModel):
    """Frozen input that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        arbitrary_types_allowed=True,
        validate_by_name=True,
    )
