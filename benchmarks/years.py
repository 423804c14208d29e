"""A synthetic year of hours for a grid with wind and solar plants, as docs/year.md makes it step by step."""

import numpy as np
import pandas as pd

_COSTS = {"nuclear": 0, "hydro": 0, "coal": 1, "ng": 2}
_LOSSES, _RESERVE, _SLACK_MW = 0.022, 0.25, 900


def _wave(x, peak, period):
    return np.cos(2 * np.pi * (x - peak) / period)


def synthetic_year(case):
    """Machines start by merit order, and capacitor banks follow the load."""
    time = pd.date_range("2030-01-01", periods=8760, freq="h", name="time")
    day, hour = time.dayofyear.to_numpy(), time.hour.to_numpy()
    load = 0.75 + 0.11 * _wave(day, 210, 365) + 0.11 * _wave(hour, 16, 24)
    wind = 0.4 + 0.15 * _wave(day, 100, 365) + 0.1 * _wave(hour, 2, 24) + 0.3 * _wave(day + hour / 24, 0, 5.3)
    wind, sun = wind.clip(0.02, 1), _wave(hour, 13, 24).clip(0)

    units = case.generator.query("in_service and not slack")
    plants, machines = units.query("kind == 'grid_following'"), units.query("kind == 'synchronous'")
    plant_mw = np.where(plants["fuel"] == "wind", wind[:, None], sun[:, None]) * plants["p_max_mw"].to_numpy()
    machines = machines.assign(cost=machines["fuel"].map(_COSTS))
    size_mw = machines.sort_values(["cost", "p_max_mw"], ascending=[True, False])["p_max_mw"]
    needed_mw = (1 + _LOSSES) * load * case.load["p_mw"].sum() - plant_mw.sum(axis=1) - _SLACK_MW
    runs = (size_mw.cumsum() - size_mw).to_numpy() < (1 + _RESERVE) * needed_mw[:, None]
    machine_mw = runs * size_mw.to_numpy() * (needed_mw / (runs @ size_mw.to_numpy()))[:, None]

    banks = case.shunt.query("q_mvar > 0")
    parts = [
        pd.DataFrame(dict.fromkeys("area." + case.area.index + ".load_scale", load), time),
        pd.DataFrame(plant_mw, time, "generator." + plants.index + ".p_mw"),
        pd.DataFrame(machine_mw, time, "generator." + size_mw.index + ".p_mw"),
        pd.DataFrame(runs, time, "generator." + size_mw.index + ".in_service"),
        pd.DataFrame(np.outer(2 * load - 1, banks["q_mvar"]), time, "shunt." + banks.index + ".q_mvar"),
    ]
    return pd.concat(parts, axis=1)
