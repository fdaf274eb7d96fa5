"""Writes wind_forecast.csv and wind_history.csv of the bundled ieee24 from the simbench package.

Run from the repository's root: python tools/make_ieee24_wind.py
"""

import pandas as pd
from make_cigre15_profiles import HISTORY_DAYS, STUDY_DAY, TARGET, forecast_wind, read_actual, write

SERIES = {"wind3": "WP4", "wind16": "WP8", "wind21": "WP9"}
FOLDER = TARGET.parent / "ieee24"


def main() -> None:
    columns = {}
    for name, source in SERIES.items():
        actual = read_actual("RESProfile.csv", source).clip(lower=0)
        columns |= {f"{name}_forecast": forecast_wind(actual), f"{name}_actual": actual}
    table = pd.DataFrame(columns).resample("h").mean()
    day = (table.index.normalize() - STUDY_DAY).days
    forecast = table.loc[day == 0, [f"{name}_forecast" for name in SERIES]]
    write(forecast.set_axis(list(SERIES), axis=1), FOLDER / "wind_forecast.csv")
    write(table[(day >= -HISTORY_DAYS) & (day < 0)], FOLDER / "wind_history.csv")


if __name__ == "__main__":
    main()
