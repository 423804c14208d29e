"""What SCRIF says of converters. An LCC's own verdict is by PSI, and a VSC has none, so either may hide a weak grid."""

import pandas as pd

from qss.model.errors import listing
from qss.studies.plant_strength import by_scrif

DOUBTFUL = ("very weak", "weak", "unknown")  # the gravest first


def at_levels(converters: pd.DataFrame, *, weak: float, very_weak: float) -> pd.DataFrame:
    """The table of `strength`, with `scrif_verdict` by the levels that the plants are judged by."""
    scrif, verdict = converters["scrif"], converters["scrif_verdict"]
    rests_on_levels = (verdict != "off") & (scrif > 0)  # no level makes a grid without short-circuit power strong
    by_levels = scrif.map(lambda value: by_scrif(value, weak, very_weak))
    return converters.assign(scrif_verdict=verdict.mask(rests_on_levels, by_levels))


def doubts(stations: pd.DataFrame) -> list[str]:
    """A sentence for each verdict other than strong, the lowest SCRIF first."""
    lines = []
    for verdict in DOUBTFUL:
        scrif = stations["scrif"][stations["scrif_verdict"] == verdict].sort_values(kind="stable")
        if scrif.empty:
            continue
        if verdict == "unknown":
            lines.append(f"SCRIF cannot judge the grid at converter {listing(scrif.index)}.")
        else:
            figure = f"{'down to ' * (len(scrif) > 1)}{scrif.iloc[0]:.2f}"
            lines.append(f"By SCRIF ({figure}), the grid is {verdict} at converter {listing(scrif.index)}.")
    return lines
