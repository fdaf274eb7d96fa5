"""What the result of every study offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from os import PathLike
from typing import TYPE_CHECKING, Any

from vppmodels.io.notebook import result_html, result_text
from vppmodels.io.results import write_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResult(ABC):
    """Base of the studies' results: it saves them, and shows them in a prompt or a notebook.

    A result's `plant` and `table`, where it has them, name the case and give the rows shown.
    """

    def __init_subclass__(cls) -> None:
        # A dataclass would otherwise replace it by one that prints every array.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Its keys of `summary.json`."""

    @abstractmethod
    def files(self) -> dict[str, Any]:
        """Its result files, by name."""

    @abstractmethod
    def plot(self) -> Figure:
        """A matplotlib figure of it."""

    def save(self, out: str | PathLike[str]) -> None:
        """Write its files and `summary.json` into a folder, all together or not at all."""
        plant = getattr(self, "plant", None)
        write_results(out, files_about(plant) | self.files(), about(plant) | self.summary())

    def __repr__(self) -> str:
        return result_text(self._title(), self.summary())

    def _repr_html_(self) -> str:
        return result_html(self._title(), self.summary(), getattr(self, "table", None))

    def _title(self) -> str:
        plant = getattr(self, "plant", None)
        return type(self).__name__ + ("" if plant is None else f" of {plant.name}")


def about(plant: Any) -> dict[str, Any]:
    """The keys of `summary.json` that say which plant, if any, the results are about."""
    if plant is None:
        return {}
    seed = plant.uncertainty.seed if plant.uncertainty else 0
    network = plant.feeder_day.summary() if plant.feeder_day else {}
    return {"case": plant.name, "seeds": {"uncertainty": seed}, **network}


def files_about(plant: Any) -> dict[str, Any]:
    """The result files that say where its controls stood, and which limits were relaxed."""
    return dict(plant.feeder_day.files()) if plant is not None and plant.feeder_day else {}
