"""The grid reduced to its converter buses, as a small case.

The branches and source impedances are the Kron reduction of the short-circuit network, so every Thevenin
impedance among the kept buses is the full grid's. The EMFs are then chosen to give the same operating point.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from qss.engine import converters_of, ideally_held, short_circuit_impedances
from qss.model.case import Case, case_from_dict, references_of, tables_of
from qss.model.errors import DataWarning, listing, no_answer, warn
from qss.model.schema import TABLES
from qss.studies.common import TableResult, assumptions, result
from qss.studies.interaction import interaction
from qss.studies.jacobian import chosen_buses
from qss.studies.point import Point, as_point, solve
from qss.studies.strength import strength

_COMPARED = ("v_pu", "scr", "escr", "miescr", "hmiescr", "psi", "tov_formula_pu", "tov_solved_pu")
_DC_TABLES = [name for name, spec in TABLES.items() if name == "dc_bus" or spec.targets == {"dc_bus"}]
_FARTHEST_EMF = 0.9  # from its bus voltage, relative
_NEGLIGIBLE = 1e-10  # an admittance, relative to the least self-admittance of its ends


@result
class Equivalent(TableResult):
    """`case` is the small grid. `table` sets its indices beside the full grid's, for each converter;
    the index "interaction" is the factor that differs most.
    """

    case: Case


def equivalent(point: Point, buses: Sequence[object] = (), *, machines: str = "subtransient") -> Equivalent:
    """Reduce a solved grid to the buses of its running converters, and any other `buses`.

    Generators become EMFs behind X″, so that is what the full grid is compared with by default.
    """
    solution, case = as_point(point)._solution, point.case
    network, bus = solution.network, tables_of(case)["bus"]
    node, converters = network.bus_groups, converters_of(network)
    wanted = np.append(converters.buses[converters.running], chosen_buses(point, buses) if len(buses) else [])
    regulated = references_of(case)["vsc", "regulated_bus"][network.running("vsc")]
    wanted = np.append(wanted, regulated[regulated >= 0]).astype(int)
    rows = np.sort(wanted[np.unique(node[wanted], return_index=True)[1]]) if len(wanted) else chosen_buses(point, None)
    unfit = (ideally_held(network) | ~network.fed_buses)[rows]
    if unfit.any():
        raise no_answer(
            f"bus {listing(bus.ids[rows[unfit]])} has an ideal source or none, so it has no Thevenin equivalent"
        )

    kept = {
        name: bus.ids[rows[node[rows] == at][0]] for name, at in zip(bus.ids, node, strict=True) if at in node[rows]
    }
    data = _kept_elements(point, kept)
    solved = point.bus.iloc[rows]
    data["bus"] = [
        {"id": name, "v_pu": v_pu, "angle_deg": angle_deg} | ({} if np.isnan(kv) else {"kv": kv})
        for name, kv, v_pu, angle_deg in zip(
            bus.ids[rows], bus["kv"][rows], solved["v_pu"], solved["angle_deg"], strict=True
        )
    ]
    power = pd.Series(0j, index=solved.index)
    for table in ("lcc", "vsc", "shunt"):
        for record in data[table]:
            p_mw, q_mvar = getattr(point, table).loc[record["id"], ["p_mw", "q_mvar"]]
            power[record["bus"]] += complex(-p_mw if table == "shunt" else p_mw, q_mvar) / case.base_mva
    voltage = solved["v_pu"].to_numpy() * np.exp(1j * np.radians(solved["angle_deg"].to_numpy()))
    y = linalg.inv(short_circuit_impedances(solution, rows))
    for table, records in _network(list(bus.ids[rows]), y, voltage, power.to_numpy(), case.base_mva).items():
        data[table] = data.get(table, []) + records
    small = case_from_dict(
        {"name": f"Equivalent of {case.name}".strip(), "base_mva": case.base_mva} | data, "the equivalent"
    )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # what matters is said once, below
        table = _comparison(point, solve(small, limits=solution.options.limits), machines)
    notes = assumptions(network, machines, reactances=True)
    if (table.xs("v_pu", level="index")["difference"].abs() > 1e-6).any():
        warn("the equivalent settles at another operating point than the full grid; see v_pu in its table")
    return Equivalent(case=small, table=table, machines=machines, assumptions=notes)


def _kept_elements(point: Point, kept: dict[str, str]) -> dict[str, Any]:
    """The running converters with their DC networks, and the shunts at the kept buses, as they have settled."""
    tables, running = tables_of(point.case), point._solution.network.running
    data = {name: tables[name].records() for name in _DC_TABLES}
    for name in ("lcc", "vsc", "shunt"):
        rows = [row for row in np.flatnonzero(running(name)) if tables[name]["bus"][row] in kept]
        data[name] = [record | {"bus": kept[record["bus"]]} for record in map(tables[name].records().__getitem__, rows)]
    for record in data["lcc"] if point._solution.options.adjust else []:
        record["tap"] = point.lcc.at[record["id"], "tap"]
    for record in data["vsc"]:
        if "regulated_bus" in record:
            record["regulated_bus"] = kept[record["regulated_bus"]]
    for record in data["shunt"]:
        record.pop("regulated_bus", None)
        if record.get("compensates") not in {lcc["id"] for lcc in data["lcc"]}:
            record.pop("compensates", None)
            record["q_mvar"] = point.shunt.at[record["id"], "q_mvar"] / point.bus.at[record["bus"], "v_pu"] ** 2
    return data


def _impedance(y: complex) -> dict[str, float]:
    return {"r_pu": (1 / y).real, "x_pu": (1 / y).imag}


def _network(ids: list[str], y: Any, voltage: Any, power: Any, base_mva: float) -> dict[str, Any]:
    """Branches and sources whose admittance matrix is y, and which take `power` at `voltage`."""
    lines, shifters, to_earth = [], [], y.diagonal().copy()
    for i, j in zip(*np.triu_indices(len(ids), 1), strict=True):
        least = _NEGLIGIBLE * min(abs(y[i, i]), abs(y[j, j]))
        ends = {"id": f"{ids[i]}-{ids[j]}", "from_bus": ids[i], "to_bus": ids[j]}
        # Phase shifters make y lopsided. One complex ratio t gives that: y_ij = −y/conj(t), y_ji = −y/t.
        shift = np.angle(y[i, j] / y[j, i]) / 2 if abs(y[i, j] - y[j, i]) > least else 0.0
        series = -(y[i, j] * np.exp(-1j * shift) + y[j, i] * np.exp(1j * shift)) / 2
        parts = [(series, shift)]
        if abs(uneven := (y[i, j] + series * np.exp(1j * shift)) * np.exp(-1j * shift)) > least:
            parts.append((1j * uneven, shift + np.pi / 2))  # what differs in size needs a second, at right angles
        for at, (admittance, angle) in enumerate(parts):
            if abs(admittance) > least:
                record = ends | _impedance(admittance)
                if angle:
                    shifters.append(record | {"id": ends["id"] + "b" * at, "shift_deg": np.degrees(angle)})
                else:
                    lines.append(record)
                to_earth[[i, j]] -= admittance
    network: dict[str, Any] = {"line": lines, "transformer": shifters, "source": [], "load": [], "bus": []}
    for name, own, self_y, u, current in zip(
        ids, to_earth, y.diagonal(), voltage, y @ voltage - np.conj(power / voltage), strict=True
    ):
        earthed = abs(own) > _NEGLIGIBLE * abs(self_y)
        emf = current / own if earthed else u
        if not earthed or abs(emf / u - 1) > _FARTHEST_EMF:
            # A bus with little or no path of its own to a source gets what it lacks from a load instead.
            emf, drawn = u, -u * np.conj(current - own * u) * base_mva
            network["load"].append({"id": name, "bus": name, "p_mw": drawn.real, "q_mvar": drawn.imag})
        source = {"id": name, "bus": name, "e_pu": abs(emf), "angle_deg": np.degrees(np.angle(emf))}
        if earthed and own.imag <= 0:
            network["source"].append(source | _impedance(own))
        elif earthed:  # off-nominal ratios can make it capacitive, which only a line may be
            inner = f"{name} (EMF)"
            network["bus"].append({"id": inner})
            network["source"].append(source | {"bus": inner, "x_pu": 0})
            lines.append({"id": inner, "from_bus": inner, "to_bus": name} | _impedance(own))
    return network


def _comparison(full: Point, small: Point, machines: str) -> pd.DataFrame:
    reduced, factors = strength(small), interaction(small)
    whole = strength(full, machines=machines)
    running = whole.index[converters_of(full._solution.network).running]
    whole, whole_factors = (
        whole.loc[running],
        interaction(full, machines=machines).loc[running, running].to_numpy(),
    )
    rows: dict[tuple[str, str], tuple[float, float]] = {}
    for at, name in enumerate(running):
        rows |= {(name, index): (whole[index].iloc[at], reduced[index].iloc[at]) for index in _COMPARED}
        if len(running) > 1:
            gap = np.nan_to_num(np.abs(factors.to_numpy()[at] - whole_factors[at]))
            other = int(np.where(np.arange(len(running)) == at, -1, gap).argmax())
            rows[name, "interaction"] = (whole_factors[at, other], factors.iat[at, other])
    index = pd.MultiIndex.from_tuples(list(rows), names=["converter", "index"])
    table = pd.DataFrame(list(rows.values()), index, ["full", "equivalent"], dtype=float).dropna(how="all")
    return table.assign(difference=table["equivalent"] - table["full"])
