"""Colours and axis labels of the plots and the report.

The colours are those of Okabe and Ito, and the scale is viridis: both stay distinct to readers
with any common colour blindness.
"""

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, GREY = "#56B4E9", "#CC79A7", "#F0E442", "#666666"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, YELLOW, GREY)
KINDS = {"pv": ORANGE, "wind": SKY, "storage": GREEN, "chp": PURPLE}
GRID = "#E4E4E4"
SCALE = "viridis"

P_LABEL = "Active power exported (MW)"
Q_LABEL = "Reactive power exported (Mvar)"
COST_LABEL = "Cost (currency/h)"
CONFIDENCE_LABEL = "Confidence (0 to 1)"
