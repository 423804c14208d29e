"""What in a case's converter stations could make their ratios look better than they are."""

import numpy as np

from qss.engine import busbars, converters_of
from qss.model.case import references_of, tables_of
from qss.model.errors import listing, warn
from qss.studies.point import Point, table_of

_OVERLOADED = 1.05  # DC power against the rating
_NEARLY_ONE = 0.02  # the impedance between two buses, against that of the grid behind them
_MANY_CAPACITORS = 0.1  # against the station's rating


def station_notes(point: Point, sc_mva: np.ndarray) -> tuple[str, ...]:
    """Warn of them. `sc_mva` has a value for each converter."""
    converters = converters_of(point._solution.network)
    ids, lccs = np.array(converters.ids, dtype=object), len(tables_of(point.case)["lcc"])
    p_mw = np.abs(table_of(point, "lcc")["p_dc_mw"].to_numpy()) if lccs else np.zeros(0)
    beside_station, beside_capacitors = _neighbours(point, sc_mva)
    doubts = (
        (
            ids[:lccs][p_mw > _OVERLOADED * converters.rated_mw[:lccs]],
            "it carries more than its rated_mw, so the ratios that stand on that are too high; check rated_mw",
        ),
        (
            ids[beside_station],
            "another of its kind is only a short branch away, but counts as a station of its own, so its SCR and "
            "ESCR leave that one out; go by MIESCR and SCRIF, or put both on one bus",
        ),
        (
            ids[beside_capacitors],
            "capacitors a short branch away are not on its busbar, so they do not lower its ESCR; "
            "if they are its filters, put them on its bus",
        ),
    )
    notes = tuple(f"converter {listing(names)}: {doubt}" for names, doubt in doubts if len(names))
    for note in notes:
        warn(note)
    return notes


def _neighbours(point: Point, sc_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The converters that one short line parts from another station of their kind, and from large capacitors."""
    case, network = point.case, point._solution.network
    converters, label, references = converters_of(network), busbars(network), references_of(case)
    beside_station, beside_capacitors = np.zeros((2, len(converters)), dtype=bool)
    if not len(tables_of(case)["line"]):
        return beside_station, beside_capacitors
    start, end = (label[references["line", side]] for side in ("from_bus", "to_bus"))
    own = label[converters.buses]
    lines = np.flatnonzero(network.running("line") & (start != end) & (np.isin(start, own) | np.isin(end, own)))
    start, end, z_pu = start[lines], end[lines], network.series_impedances("line")[lines]
    q_mvar = np.maximum(table_of(point, "shunt")["q_mvar"].fillna(0).to_numpy(), 0)
    capacitors_mvar = np.bincount(label[references["shunt", "bus"]], q_mvar, len(label))
    for row in np.flatnonzero(converters.running & np.isfinite(sc_mva) & (sc_mva > 0)):
        short = z_pu * sc_mva[row] < _NEARLY_ONE * case.base_mva
        if not (short & ((start == own[row]) | (end == own[row]))).any():
            continue
        near = np.union1d(end[short & (start == own[row])], start[short & (end == own[row])])
        alike = converters.running & (converters.tables == converters.tables[row])
        beside_station[row] = np.isin(own[alike], near).any()
        if converters.tables[row] == "lcc":
            theirs = capacitors_mvar[np.setdiff1d(near, own[alike])].sum()
            beside_capacitors[row] = theirs > _MANY_CAPACITORS * converters.station_mw[row]
    return beside_station, beside_capacitors
