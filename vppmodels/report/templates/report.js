"use strict";
const control = document.getElementById("control");
const options = {
  displaylogo: false,
  responsive: true,
  showSendToCloud: false,
  showTips: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
};
// On a touch screen a swipe over a chart scrolls the page; the toolbar still zooms.
const dragging = matchMedia("(pointer: coarse)").matches ? { dragmode: false } : {};
const charts = Array.from(document.querySelectorAll(".chart"), (element) => ({
  element,
  ...JSON.parse(element.nextElementSibling.textContent),
}));

function draw(chart, position) {
  const frame = chart.frames[chart.frames.length > 1 ? position : 0];
  // A constant uirevision keeps the reader's zoom from one frame to the next.
  const layout = { font: { family: "system-ui, sans-serif" }, uirevision: 1, ...dragging, ...structuredClone(chart.layout) };
  Plotly.react(chart.element, [...chart.background, ...frame], layout, options);
}

function follow() {
  const position = Number(control.value);
  charts.filter((chart) => chart.frames.length > 1).forEach((chart) => draw(chart, position));
  for (const { children } of document.querySelectorAll(".tables")) {
    Array.from(children).forEach((table, index) => {
      table.hidden = children.length > 1 && index !== position;
    });
  }
  if (control.dataset.positions) {
    document.getElementById("position").textContent = JSON.parse(control.dataset.positions)[position];
  }
}

charts.filter((chart) => chart.frames.length === 1).forEach((chart) => draw(chart, 0));
follow();
control.addEventListener("input", follow);
