"""The grid reduced to its converter buses, as a small case.

The branches and source impedances are the Kron reduction of the short-circuit network, so every Thevenin
impedance among the kept buses is the full grid's. The EMFs are then chosen to give the same operating point.
A busbar becomes one bus, so a station stays whole however far its grid is weakened.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from qss.engine import (
    Network,
    busbars,
    converters_of,
    has_fallen_back,
    ideally_held,
    own_impedances,
    short_circuit_impedances,
)
from qss.model.case import Case, case_from_dict, references_of, tables_of
from qss.model.schema import FOLLOWED, TABLES
from qss.studies.jacobian import chosen_buses
from qss.studies.point import Point, table_of

Rows = NDArray[np.int64]

_DC_TABLES = [name for name, spec in TABLES.items() if name == "dc_bus" or spec.targets == {"dc_bus"}]
_FARTHEST_EMF = 0.9  # from its bus voltage, relative
_NEGLIGIBLE = 1e-10  # an admittance, relative to the least self-admittance of its ends


def kept_buses(point: Point, named: Sequence[object]) -> Rows:
    """Those that are named, and for each other busbar of a running converter the weakest bus that has one."""
    network, label = point._solution.network, busbars(point._solution.network)
    node, converters = network.bus_groups, converters_of(network)
    regulated = references_of(point.case)["vsc", "regulated_bus"][network.running("vsc")]
    asked = chosen_buses(point, named) if len(named) else regulated[:0]
    in_use = converters.buses[converters.running]
    if len(np.unique(node[in_use])) > len(np.unique(label[in_use])):
        in_use = in_use[np.argsort(-np.abs(own_impedances(point._solution)[in_use]), kind="stable")]
    in_use = np.append(in_use, regulated[regulated >= 0])
    wanted = np.append(in_use[np.unique(label[in_use], return_index=True)[1]], asked).astype(int)
    if not len(wanted):
        return chosen_buses(point, None)
    return np.sort(wanted[np.unique(node[wanted], return_index=True)[1]])


def stand_ins(network: Network, rows: Rows) -> Rows:
    """For each bus, the kept one that takes its converters and shunts: on its node, or else its busbar; or -1."""
    found = np.full(len(network.bus_groups), -1)
    for label in (busbars(network), network.bus_groups):
        by_label = np.full(label.max() + 1, -1)
        by_label[label[rows]] = rows
        found = np.where(by_label[label] >= 0, by_label[label], found)
    return found


def without_equivalent(network: Network) -> NDArray[np.bool_]:
    """The buses that have no Thevenin impedance, as an ideal source holds them or nothing feeds them."""
    return ideally_held(network) | ~network.fed_buses


def reduced_grid(point: Point, rows: Rows) -> dict[str, Any]:
    """The tables of the small case on some buses. One without a Thevenin impedance stands apart, at its voltage."""
    case, network = point.case, point._solution.network
    bus, solved, stand_in = tables_of(case)["bus"], table_of(point, "bus").iloc[rows], stand_ins(network, rows)
    kept = dict(zip(bus.ids[stand_in >= 0], bus.ids[stand_in[stand_in >= 0]], strict=True))
    data = _kept_elements(point, kept)
    data["bus"] = [
        {"id": name, "v_pu": v_pu, "angle_deg": angle_deg} | ({} if np.isnan(kv) else {"kv": kv})
        for name, kv, v_pu, angle_deg in zip(
            bus.ids[rows], bus["kv"][rows], solved["v_pu"], solved["angle_deg"], strict=True
        )
    ]
    power, own_y = _powers(point, data, solved.index), _grid_forming_admittances(point, data, solved.index)
    voltage = solved["v_pu"].to_numpy() * np.exp(1j * np.radians(solved["angle_deg"].to_numpy()))
    fit = ~without_equivalent(network)[rows]
    y = linalg.inv(short_circuit_impedances(point._solution, rows[fit])) - np.diag(own_y[fit])
    for table, records in _network(list(bus.ids[rows[fit]]), y, voltage[fit], power[fit], case.base_mva).items():
        data[table] = data.get(table, []) + records
    formed = {record["bus"] for record in data["vsc"] if record.get("dc_control") == "slack"}
    for name, u, s_mva in zip(bus.ids[rows[~fit]], voltage[~fit], power[~fit] * case.base_mva, strict=True):
        if name in formed:
            data["load"].append({"id": name, "bus": name, "p_mw": s_mva.real, "q_mvar": s_mva.imag})
        else:
            data["source"].append(_source(name, u) | {"x_pu": 0})
    return data


def as_case(point: Point, data: dict[str, Any]) -> Case:
    header = {"name": f"Equivalent of {point.case.name}".strip(), "base_mva": point.case.base_mva}
    return case_from_dict(header | data, "the equivalent")


def _powers(point: Point, data: dict[str, Any], buses: pd.Index) -> NDArray[np.complex128]:
    """What the kept elements inject at each bus, in per unit."""
    power = pd.Series(0j, index=buses)
    for name in ("lcc", "vsc", "shunt"):
        table = table_of(point, name)
        for record in data[name]:
            p_mw, q_mvar = table.loc[record["id"], ["p_mw", "q_mvar"]]
            power[record["bus"]] += complex(-p_mw if name == "shunt" else p_mw, q_mvar)
    return power.to_numpy() / point.case.base_mva


def _grid_forming_admittances(point: Point, data: dict[str, Any], buses: pd.Index) -> NDArray[np.complex128]:
    """These are in Z, and stay with their VSCs."""
    converters, y = converters_of(point._solution.network), pd.Series(0j, index=buses)
    for record in data["vsc"]:
        if converters.forms_grid[row := converters.row(f"vsc.{record['id']}")]:
            y[record["bus"]] += converters.rated_mw[row] / (1j * record["x_subtransient_pu"])
    return y.to_numpy() / point.case.base_mva


def _kept_elements(point: Point, kept: dict[str, str]) -> dict[str, Any]:
    """The running converters with their DC networks, and the shunts at the kept buses, as they have settled."""
    tables, running = tables_of(point.case), point._solution.network.running
    data = {name: tables[name].records() for name in _DC_TABLES}
    for name in ("lcc", "vsc", "shunt"):
        rows = [row for row in np.flatnonzero(running(name)) if tables[name]["bus"][row] in kept]
        data[name] = [record | {"bus": kept[record["bus"]]} for record in map(tables[name].records().__getitem__, rows)]
    bus, lcc, vsc, shunt = (table_of(point, name) for name in ("bus", "lcc", "vsc", "shunt"))
    for record in data["lcc"] if point._solution.options.adjust else []:
        record["tap"] = lcc.at[record["id"], "tap"]
        if has_fallen_back(point._solution)[tables["lcc"].row(record["id"])]:
            record["id_ka"] = lcc.at[record["id"], "id_ka"]
            del record["p_mw"]
    feeding_a_bridge = set(tables["series_facts"]["shunt_vsc"])
    for record in data["vsc"]:
        if record["id"] in feeding_a_bridge:  # it goes on carrying the bridge's power
            record["p_mw"] = vsc.at[record["id"], "p_mw"]
        if "regulated_bus" in record:
            record["regulated_bus"] = kept[record["regulated_bus"]]
    for record in data["shunt"]:
        for control in ("regulated_bus", *FOLLOWED):
            record.pop(control, None)
        if record.get("compensates") not in {item["id"] for item in data["lcc"]}:
            record.pop("compensates", None)
            record["q_mvar"] = shunt.at[record["id"], "q_mvar"] / bus.at[record["bus"], "v_pu"] ** 2
    return data


def _source(bus: str, emf: complex) -> dict[str, Any]:
    return {"id": bus, "bus": bus, "e_pu": abs(emf), "angle_deg": np.degrees(np.angle(emf))}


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
            # What differs in size needs a pair of opposite sign. One at 90° would do, but look like a lower branch.
            parts += [(1j * uneven, shift + np.pi / 6), (-1j * uneven, shift - np.pi / 6)]
        for at, (admittance, angle) in enumerate(parts):
            if abs(admittance) > least:
                record = ends | _impedance(admittance)
                if angle:
                    shifters.append(record | {"id": ends["id"] + ("", "b", "c")[at], "shift_deg": np.degrees(angle)})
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
        source = _source(name, emf)
        if earthed and own.imag <= 0:
            network["source"].append(source | _impedance(own))
        elif earthed:  # off-nominal ratios can make it capacitive, which only a line may be
            inner = f"{name} (EMF)"
            network["bus"].append({"id": inner})
            network["source"].append(source | {"bus": inner, "x_pu": 0})
            lines.append({"id": inner, "from_bus": inner, "to_bus": name} | _impedance(own))
    return network
