"""What a release promised. The files in format1/ are never written again."""

from pathlib import Path

import numpy as np
import pytest

from support.public_surface import PINNED, promises
from vppmodels import OfferBlock, as_plant, compute_uc, disaggregate, load_offer
from vppmodels.case_studies.dispatch.schedule import PriceTaker

STORED = Path(__file__).parent / "format1"


def test_public_names_signatures_and_options_are_as_pinned():
    pinned, found = set(PINNED.read_text().splitlines()), set(promises())
    assert not pinned - found, "these were released and must keep working"
    assert not found - pinned, "new public surface; pin it if it is meant to last"


def test_a_stored_case_opens_whole():
    plant = as_plant(STORED / "case.toml")
    assert [(der.name, der.kind, der.phases) for der in plant.ders] == [
        ("engine", "chp", ("ab", "bc", "ca")),
        ("roof", "pv", ("a",)),
        ("battery", "storage", ("a", "b", "c")),
    ]
    assert plant.horizon.profiles["pv"].tolist() == [0.2, 0.8, 0.0]
    assert plant.confidences()["current"] == pytest.approx(0.95)
    assert plant.loads[0].q_mvar == 0.1


def test_a_stored_offer_is_still_delivered_by_its_case():
    taker = PriceTaker(OfferBlock(offer=load_offer(STORED / "offer.json")), 1.0)
    schedule, claimed = taker.best(np.array([10.0, 30.0, 90.0]))
    assert schedule[2, 0] > 0 > schedule[0, 0]
    dispatch = disaggregate(STORED / "case.toml", schedule)
    assert dispatch.met
    assert dispatch.cost <= claimed


def test_a_stored_offer_has_the_optimum_that_its_release_found():
    taker = PriceTaker(OfferBlock(offer=load_offer(STORED / "offer.json")), 1.0)
    profits = [taker.profit(np.array(prices)) for prices in ([10.0, 30, 90], [-20.0, 70, 5])]
    assert profits == pytest.approx([-23.9941594, 5.3962336], abs=1e-6)


def test_a_stored_system_still_runs_with_its_offer():
    result = compute_uc(STORED / "system.toml", scenarios=["passive", "offer"])
    passive, offer = result.summary()["uc"]
    assert (offer["name"], offer["violations"], passive["violations"]) == ("offer", 0, 0)
    assert offer["true_cost"] < passive["true_cost"]
