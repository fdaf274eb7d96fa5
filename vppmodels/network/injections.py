"""The loads and generators of a network file, as power that depends on voltage."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from vppmodels.arrays import Bools, Complexes, Floats, Ints

GROUND = -1
_DROPOUT_STEEPNESS = 500.0  # per p.u., as in OpenDSS


class VoltageLaw(NamedTuple):
    """Power as a multiple of its nominal value, at a voltage `v` in p.u. of the rated one.

    | range | multiple |
    |---|---|
    | `v_min < v <= v_max` | `v ** exponent` |
    | `v > v_max` | `high * v ** 2` |
    | `v_low < v <= v_min` | `v * (intercept + slope * v)`: the current is linear in `v` |
    | `v <= v_low` | `v ** 2` |

    The power fades out below a positive `dropout`. The default is constant power.
    """

    exponent: float = 0.0
    v_low: float = 0.0
    v_min: float = 0.0
    v_max: float = np.inf
    intercept: float = 0.0
    slope: float = 0.0
    high: float = 1.0
    dropout: float = 0.0


class Element(NamedTuple):
    """A load or generator of the file: `label` in messages, and the `names` that a case may use.

    Its active and its reactive power each follow one of the feeder's `shapes`, or none.
    """

    label: str = ""
    names: tuple[str, ...] = ()
    p_shape: str | None = None
    q_shape: str | None = None


class Scaling(NamedTuple):
    """For each term, which of `scales` inputs multiplies its `p` and its `q`; -1 for none."""

    p: Ints
    q: Ints
    scales: int


class Term(NamedTuple):
    """Power injected between two nodes, in MVA at the voltage `rated`, in p.u. of the nodes."""

    plus: int
    minus: int
    power: complex
    rated: float = 1.0
    law: VoltageLaw = VoltageLaw()
    is_load: bool = False  # follows the load profile
    is_generator: bool = False  # listed in `Feeder.generators`
    element: Element = Element()


@dataclass(frozen=True, eq=False)
class Injections:
    """`Term`s as arrays; `laws` has a row for each field of `VoltageLaw`."""

    plus: Ints
    minus: Ints
    power: Complexes
    rated: Floats
    laws: Floats
    is_load: Bools
    is_generator: Bools
    elements: NDArray[np.object_]

    @classmethod
    def of(cls, terms: Iterable[Term]) -> Self:
        """Gather the terms that carry power."""
        kept = [term for term in terms if term.power != 0]
        return cls(
            np.array([term.plus for term in kept], np.intp),
            np.array([term.minus for term in kept], np.intp),
            np.array([term.power for term in kept], complex),
            np.array([term.rated for term in kept], float),
            np.array([term.law for term in kept], float).reshape(-1, len(VoltageLaw._fields)).T,
            np.array([term.is_load for term in kept], bool),
            np.array([term.is_generator for term in kept], bool),
            np.fromiter((term.element for term in kept), object, len(kept)),
        )

    def select(self, keep: Bools) -> Self:
        """The terms marked in `keep`."""
        return type(self)(*(getattr(self, field.name)[..., keep] for field in fields(self)))

    def by_scale(self, scaling: Scaling) -> tuple[sparse.csr_array, Complexes]:
        """`matrix` and `fixed`, where the terms' nominal powers are `matrix @ scales + fixed`."""
        count, scales = len(self.power), np.concatenate([scaling.p, scaling.q])
        parts = np.concatenate([self.power.real, 1j * self.power.imag])
        terms, scaled = np.tile(np.arange(count), 2), scales >= 0
        entries = parts[scaled], (terms[scaled], scales[scaled])
        fixed = np.where(scaled, 0, parts).reshape(2, count).sum(axis=0)
        return sparse.csr_array(entries, (count, scaling.scales)), fixed

    def constant_power_band(self) -> tuple[Floats, Floats]:
        """For each term, the node voltages between which its power is nominal; may be empty."""
        exponent, v_low, v_min, v_max, *_, dropout = self.laws
        constant = (exponent == 0) & (dropout == 0)
        lowest = np.where(constant, np.maximum(v_low, v_min), np.inf)
        return lowest * self.rated, v_max * self.rated

    def multiples(self, magnitude: Floats) -> Floats:
        """Each term's power over its nominal one, for voltages with the terms on the last axis."""
        exponent, v_low, v_min, v_max, intercept, slope, high, dropout = self.laws
        v = magnitude / self.rated
        multiple = np.where(v > v_max, high * v * v, v**exponent)
        multiple = np.where(v <= v_min, v * (intercept + slope * v), multiple)
        if dropout.any():
            fade = 0.5 + 0.5 * np.tanh(_DROPOUT_STEEPNESS * (v - dropout))
            multiple = multiple * np.where(dropout > 0, fade, 1.0)
        return np.where(v <= v_low, v * v, multiple)

    def slopes(self, magnitude: Floats) -> Floats:
        """The derivative of `multiples` with respect to the voltage."""
        exponent, v_low, v_min, v_max, intercept, slope, high, dropout = self.laws
        v = magnitude / self.rated
        rate = np.where(v > v_max, 2 * high * v, exponent * v ** (exponent - 1))
        rate = np.where(v <= v_min, intercept + 2 * slope * v, rate)
        if dropout.any():
            edge = np.tanh(_DROPOUT_STEEPNESS * (v - dropout))
            fading = self.multiples(magnitude) * _DROPOUT_STEEPNESS * (1 - edge)
            rate = np.where(dropout > 0, rate * (0.5 + 0.5 * edge) + fading, rate)
        return np.asarray(np.where(v <= v_low, 2 * v, rate) / self.rated)
