"""A set (52) that is deliverable by construction, and the same proof for a set that is given."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import Sides
from vppmodels.case_studies.tcf.certificate import Certificate, Certifier, Goal, NoDraftError
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.expected_profit import ExpectedProfit
from vppmodels.case_studies.tcf.market import Market, sample_prices
from vppmodels.case_studies.tcf.pools import Pools
from vppmodels.case_studies.tcf.shares import Shares
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import track
from vppmodels.solvers.assembly import Assembly, Columns
from vppmodels.solvers.errors import SolverError

#: The most by which a certificate's own check may find a limit broken, in the limit's unit.
RESIDUAL = 1e-5
_LEVEL_PERIODS = 100  # a short horizon can afford more sample days
_FINISHES = 3  # a cap; one is enough unless the cuts are still loose
_GAIN = 1e-4  # a change must add this much, in parts of a day at full range, to be kept


class _Effort(NamedTuple):
    """For problems up to a size: how many first guesses, and the steps of the multipliers."""

    size: float
    guesses: int
    radii: tuple[float, ...]


# Effort follows size and not the clock, so results do not depend on the machine.
_EFFORTS = (
    _Effort(120, 5, (0.3, 0.3, 0.15, 0.05)),
    _Effort(500, 2, (0.3, 0.1)),
    _Effort(np.inf, 1, ()),
)


def certify(
    decomposed: Decomposition, prices: Floats | None, clock: Clock, end: Clock
) -> Certificate:
    """Try a few ways to share a deviation among the DERs, improve the best, and prove it.

    Once the clock has run out, only what is needed for a result is done, until `end`.
    """
    periods, shares = len(decomposed.regions), Shares(decomposed)
    if prices is None:
        prices = sample_prices(
            decomposed, shares.stores, min(max(_LEVEL_PERIODS // periods, 3), 12)
        )
    effort = next(e for e in _EFFORTS if decomposed.enclosure.row_count + 3 * periods <= e.size)
    gain = _GAIN * np.ptp(decomposed.power_range, axis=0).sum() * decomposed.plant.horizon.hours
    market = Market.of(decomposed, shares, prices)
    best, stored = _best_guess(decomposed, shares, market, effort, gain, clock, end)
    radius = np.abs(shares.scale) * (
        (stored > 0) | shares.caps_energy | decomposed.enclosure.is_step
    )
    if radius.any() and effort.radii and clock.left:
        _improve(best, [step * radius for step in effort.radii], gain, clock)
    certificates = []
    for _ in range(_FINISHES):
        with suppress(NoDraftError):  # the last draft can still be finished
            best.refine(8 if clock.left else 2, -np.inf if effort.radii else gain / 4)
        certificates.append(best.finish())
        # What finishing costs is what the cuts still overstate.
        if certificates[-1].objective < best.draft.objective + 50 * gain or not clock.left:
            break
    return min(certificates, key=lambda c: (c.residual > RESIDUAL, c.objective))


def prove(decomposed: Decomposition, sides: Sides, clock: Clock) -> Certificate | None:
    """The rule with the least mismatch for given bounds; None if time or the solver gives out."""

    def least_mismatch(lp: Assembly, bounds: Columns, powers: Columns) -> None:
        lp.rows([(1, bounds.ravel())], sides.ravel(), sides.ravel())
        missed = lp.columns(len(decomposed.regions), 0.0, cost=1.0)
        for delivered, wanted in zip(powers, sides[:, : len(missed)], strict=True):
            lp.rows([(1, delivered), (-1, missed)], upper=wanted)
            lp.rows([(1, delivered), (1, missed)], lower=wanted)

    with suppress(SolverError):
        multipliers = np.zeros(decomposed.enclosure.row_count)
        certifier = Certifier(decomposed, least_mismatch, multipliers, fixed=sides, clock=clock)
        certifier.refine(12)
        certificate = certifier.finish()
        if certificate.residual <= RESIDUAL:
            return certificate
    return None


def _best_guess(
    decomposed: Decomposition,
    shares: Shares,
    market: Market,
    effort: _Effort,
    gain: float,
    clock: Clock,
    end: Clock,
) -> tuple[Certifier, float]:
    """The best of the first guesses, with the stores' part in it."""
    best = None
    guesses = list(dict.fromkeys(_guesses(shares)))[: effort.guesses]
    for stored, ramped in track(guesses, "time coupling", len(guesses)):
        if best is None or clock.left:
            goal = ExpectedProfit(
                decomposed, market, limits_energy=stored > 0 or shares.caps_energy
            )
            multipliers = shares.multipliers(stored, ramped)
            tried = _drafted(decomposed, goal, multipliers, not effort.radii, end)
            if best is None or tried.draft.objective < best[0].draft.objective - gain:
                best = tried, stored
    assert best is not None
    return best


def _drafted(
    decomposed: Decomposition, goal: Goal, multipliers: Floats, settled: bool, end: Clock
) -> Certifier:
    """A first draft. With `settled` multipliers it has pools, unless those leave no dispatch."""

    def draft(pools: Pools | None) -> Certifier:
        certifier = Certifier(decomposed, goal, multipliers, pools=pools, clock=end)
        certifier.refine(2)
        return certifier

    if not settled:
        return draft(None)
    with suppress(NoDraftError):
        return draft(Pools.of(decomposed))
    return draft(Pools.none(decomposed))


def _guesses(shares: Shares) -> list[tuple[float, float]]:
    """Arguments of `Shares.multipliers`, the most promising first."""
    if not shares.stores.any():
        return [(0.0, 1.0), (0.0, 0.0)] if shares.scale.any() else [(0.0, 0.0)]
    if shares.stores_lead():
        return [(shares.stored_part(), 1.0), (0.0, 1.0), (1.0, 1.0), (0.5, 1.0), (0.2, 1.0)]
    return [(0.0, 1.0), (shares.stored_part(), 1.0), (1.0, 1.0), (0.2, 1.0), (0.0, 0.0)]


def _improve(certifier: Certifier, radii: list[Floats], gain: float, clock: Clock) -> None:
    """Move the multipliers by linearised steps, and go back if that has not paid."""
    before = certifier.draft
    for radius in radii:
        if clock.left:
            certifier.move(certifier.draft.multipliers, radius)
    fixed = np.zeros(len(before.multipliers))
    certifier.move(certifier.draft.multipliers, fixed)
    if certifier.draft.objective > before.objective - gain:
        certifier.move(before.multipliers, fixed)
