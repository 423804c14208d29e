"""Results have a row for each pole. People read them by station, whose indices those rows hold."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of
from qss.model.case import Case
from qss.studies.common import converter_index
from qss.studies.screen import HIGH_IS_BAD, Screening

GRAVEST_FIRST = ["unstable", "low margin", "unknown", "high margin", "off", ""]
_ADDED = ("p_mw", "q_mvar")


def station_names(case: Case) -> pd.Series:
    """For each converter, the running poles of its station. One that is off goes by itself."""
    converters = converters_of(network_of(case))
    return _names(converter_index(case), converters.station_names, converters.running)


def station_of(case: Case, lcc: str) -> str:
    return station_names(case).iloc[converters_of(network_of(case)).row(f"lcc.{lcc}")]


def _names(ids: pd.Index, stations: Sequence[str], running: Any) -> pd.Series:
    names = pd.Series(ids, ids, dtype=object)
    if not running.any():
        return names
    joined = names[running].groupby(np.asarray(stations, dtype=object)[running]).transform("+".join)
    is_another_id = joined.isin(ids) & (joined != joined.index)
    names[running] = joined.mask(is_another_id, joined + " (station)")
    return names


def merged(frame: pd.DataFrame, stations: Any) -> pd.DataFrame:
    """A row for each value in `stations`: powers add, other figures are the worst pole's, and words the first's."""
    keys = pd.Index(stations)
    if keys.is_unique:
        return frame.set_axis(keys)
    first = ~keys.duplicated()
    rows, group = frame[first].set_axis(keys[first]), keys.factorize()[0]
    for name, values in frame.select_dtypes(float).items():
        combine = np.add if name in _ADDED else np.maximum if name in HIGH_IS_BAD else np.minimum
        figures = values[first].to_numpy(copy=True)
        with np.errstate(invalid="ignore"):
            combine.at(figures, group[~first], values[~first].to_numpy())
        rows[name] = figures
    return rows


def strength_by_station(frame: pd.DataFrame) -> pd.DataFrame:
    """The table of `strength`, with the gravest verdict among each station's poles."""
    if "station" not in frame:
        return frame
    names = _names(frame.index, frame["station"].tolist(), (frame["verdict"] != "off").to_numpy())
    order = np.argsort(frame["verdict"].map(GRAVEST_FIRST.index).to_numpy(int), kind="stable")
    rows = merged(frame.drop(columns="station").iloc[order], names.iloc[order].to_numpy())
    return rows.loc[names.unique()].rename_axis(frame.index.name)


def matrix_by_station(frame: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Poles share a bus, so the first stands for all."""
    first = names[frame.index].drop_duplicates()
    rows = frame.loc[first.index, first.index].rename(index=first, columns=first)
    return rows.rename_axis(index=frame.index.name, columns=frame.columns.name)


def screening_by_station(found: Screening, names: pd.Series) -> Screening:
    """After the outage of one pole, a station is the poles that go on running."""
    if names.is_unique:
        return found

    def renamed(ids: Any) -> Any:
        return pd.Series(ids).map(names).fillna(pd.Series(ids)).to_numpy()

    table = found.table.assign(converter=renamed(found.table["converter"].to_numpy()))
    group = table.groupby(["outage", "converter"], sort=False).ngroup()
    is_off = table["status"] == "off"
    table = table[~is_off | is_off.groupby(group).transform("all")]
    table = table.loc[table["violations"].str.len().sort_values(ascending=False, kind="stable").index]
    return dataclasses.replace(
        found,
        table=merged(table, group[table.index].to_numpy()).sort_index(),
        intact=merged(found.intact, renamed(found.intact.index.to_numpy())).rename_axis("converter"),
    )


def only(found: Screening, ids: Any) -> Screening:
    """The part of a screening that is about some converters or plants."""
    table, intact = found.table, found.intact
    return dataclasses.replace(found, table=table[table["converter"].isin(ids)], intact=intact[intact.index.isin(ids)])
