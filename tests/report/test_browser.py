"""The reports, opened in headless Chromium."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from support.small_vpps import write_vpp
from support.systems import one_bus, triangle_with_vpp, unit
from vppmodels import Uncertainty, compute_uc, evaluate
from vppmodels.data.case.bundled import as_case

HOSTILE = "</script><img src=x onerror=alert(1)><b>$a$ & %{x}"
AXIS_TITLES = """() => [...document.querySelectorAll('.chart')].flatMap(({layout}) => {
    const {xaxis, yaxis, zaxis} = layout.scene ?? layout;
    const shown = [xaxis, yaxis, zaxis].filter((axis) => axis && axis.visible !== false);
    return shown.map((axis) => axis.title.text);
})"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("install Chromium to test the reports")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])


@contextmanager
def opened(browser, path, html):
    """The page; on leaving, it must have caused no error, dialog or further request."""
    path.write_text(html, encoding="utf-8")
    page, faults, requests = browser.new_page(offline=True), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda note: faults.append(note.text) if note.type == "error" else None)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_function("() => !document.querySelector('.chart:not(:has(.main-svg))')")
    yield page
    assert page.locator("img, b").count() == 0
    assert all("(" in title or title in ("Unit", "") for title in page.evaluate(AXIS_TITLES))
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def figure(page, caption):
    return page.locator("figure").filter(has=page.get_by_text(caption, exact=True)).first


def traces(page, caption):
    return figure(page, caption).locator(".chart").evaluate("(chart) => chart.data")


def with_history(case):
    times = pd.date_range("2024-05-01", periods=24 * 10, freq="h", tz="UTC")
    actual = 0.6 + np.random.default_rng(0).normal(0, 0.02, len(times))
    history = pd.DataFrame({"load_forecast": 0.6, "load_actual": actual}, index=times)
    changes = {"name": HOSTILE, "uncertainty": Uncertainty(confidence=0.9, history=history)}
    return case.model_copy(update=changes)


def test_the_slider_moves_through_an_evaluation(browser, tmp_path):
    result = evaluate(with_history(as_case(write_vpp(tmp_path, network=True, load=(0.5, 0.9)))))
    with opened(browser, tmp_path / "report.html", result.report()) as page:
        assert page.inner_text("h1") == f"Flexibility of {HOSTILE}"
        sections = [
            "Range",
            "Bottlenecks",
            "Surface",
            "Time coupling",
            "Cost",
            "Offer",
            "Schedule",
            "Forecast errors",
        ]
        assert page.locator("h2").all_inner_texts() == [*sections, "AC check"]
        assert "Proved" in page.inner_text("#section-4")
        assert page.locator("#section-3 .gl-container canvas").count() >= 2
        assert [one["name"] for one in traces(page, "load")] == ["Past errors", "Mixture"]

        for period, key in ((1, "End"), (0, "ArrowLeft")):
            page.press("#control", key)
            assert page.inner_text("#position") == f"{period}: 2024-06-01 {11 + period}:00 UTC"
            shown, _, *contours = traces(page, "P-Q range")
            vertices = result.pfr.polygon(period).vertices
            np.testing.assert_allclose(np.c_[shown["x"], shown["y"]][:-1], vertices, atol=1e-4)
            assert len(contours) == 4
            limits = figure(page, "What limits each edge").locator("td:visible:last-child")
            edges = result.pfr.edges
            assert limits.all_inner_texts() == edges[edges["period"] == period]["limit"].tolist()
            fit = traces(page, "The chosen period")[0]
            np.testing.assert_allclose(fit["x"], result.cost.curves[period].breakpoints, atol=1e-4)


def test_the_menu_moves_through_the_scenarios_of_a_commitment(browser, tmp_path):
    result = compute_uc(triangle_with_vpp(), scenarios=["passive", "paper"])
    with opened(browser, tmp_path / "report.html", result.files()["report.html"]) as page:
        sections = ["Scenarios", "Commitment", "Reserves", "Congested lines"]
        assert page.locator("h2").all_inner_texts() == sections
        for name, scenario in result.scenarios.items():
            assert f"{scenario.true_cost:,.0f}" in page.inner_text("#section-1 table")
            page.select_option("#control", label=name)
            *layers, demand = traces(page, "Dispatch")
            supply = np.sum([layer["y"] for layer in layers], axis=0)
            np.testing.assert_allclose(supply, demand["y"][:-1], atol=0.05)
            np.testing.assert_allclose(layers[-1]["y"], scenario.planned.p_mw["vpp"], atol=0.01)
            assert [line["name"] for line in traces(page, "Most loaded lines")] == ["13"]


def test_a_system_without_lines_or_vpps_shows_its_names_as_text(browser, tmp_path):
    result = compute_uc(one_bus([50, 120], unit(HOSTILE, 100, 10), unit("1", 100, 30)))
    with opened(browser, tmp_path / "report.html", result.files()["report.html"]) as page:
        assert "Congested lines" not in page.locator("h2").all_inner_texts()
        assert HOSTILE in figure(page, "Dispatch").locator(".legendtext").all_text_contents()
        labels = figure(page, "Units online").locator(".ytick text").all_text_contents()
        assert sorted(labels) == ["1", HOSTILE]
