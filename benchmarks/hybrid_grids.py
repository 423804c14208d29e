"""Public AC grids with generated converters. The same seed gives the same grid."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import qss

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))
from support import matpower_file, public_file

__all__ = ["ac_part", "matpower_case", "matpower_file", "public_file", "with_dc_networks", "with_infeeds"]

_MW, _DC_KV = 40.0, 250.0
_HOPS = (6, 12)  # branches between the first terminal of a DC network and each other one


def matpower_case(name):
    return qss.read(matpower_file(name))


def _sites(case):
    """The extra-high-voltage buses without a generator, in random order."""
    bus = case.bus
    return np.random.default_rng(0).permutation(bus.index[(bus.kv >= 380) & ~bus.index.isin(case.generator.bus)])


def _add_lcc(data, bus, role, **control):
    rating = {"bridges": 2, "valve_kv": 105, "xc_ohm": 80, "rated_mw": _MW, "rated_kv": _DC_KV}
    data.setdefault("lcc", []).append({"id": f"lcc{bus}", "bus": bus, "role": role, **rating, **control})
    data.setdefault("shunt", []).append({"id": f"filters{bus}", "bus": bus, "q_mvar": 0.5 * _MW})


def _add_vsc(data, bus, **control):
    station = {
        "transformer_x_pu": 0.1,
        "filter_b_pu": 0.03,
        "reactor_x_pu": 0.1,
        "loss_mw": 0.3,
        "loss_kv": 0.9,
    }
    data.setdefault("vsc", []).append({"id": f"vsc{bus}", "bus": bus, "rated_mva": 4 * _MW, **station, **control})


def with_infeeds(case, count):
    """Stand-alone inverters: LCC and VSC in turn."""
    data = case.to_dict()
    for at, bus in enumerate(_sites(case)[:count].tolist()):
        if at % 2:
            _add_vsc(data, bus, p_mw=_MW)
        else:
            _add_lcc(data, bus, "inverter", id_ka=_MW / _DC_KV, gamma_deg=18)
    return qss.Case.from_dict(data)


def with_dc_networks(case):
    """200 converters: 30 LCC links, 30 VSC links, and 20 four-terminal rings, half VSC and half mixed."""
    data, index, v_pu = case.to_dict(), case.bus.index, qss.solve(case, limits=False).bus.v_pu
    branches = pd.concat([table[["from_bus", "to_bus"]] for table in (case.line, case.transformer)])
    ends = (index.get_indexer(branches.from_bus), index.get_indexer(branches.to_bus))
    graph = sparse.csr_matrix((np.ones(len(branches)), ends), shape=(len(index),) * 2)
    free = _sites(case).tolist()

    def network(terminals):
        near = []
        while len(near) < terminals - 1:
            first = free.pop()
            hops = shortest_path(graph, directed=False, unweighted=True, indices=index.get_loc(first))
            hops = hops[index.get_indexer(free)]
            near = np.flatnonzero((hops >= _HOPS[0]) & (hops <= _HOPS[1]))[: terminals - 1]
        buses = [first, *(free.pop(at) for at in near[::-1])]
        data.setdefault("dc_bus", []).extend({"id": bus, "kv": _DC_KV} for bus in buses)
        ring = zip(buses, buses[1:] + buses[:1] if terminals > 2 else buses[1:], strict=False)
        data.setdefault("dc_line", []).extend(
            {"id": f"{start}-{end}", "from_bus": start, "to_bus": end, "r_ohm": 5} for start, end in ring
        )
        return buses

    for _ in range(30):
        sending, receiving = network(2)
        _add_lcc(data, sending, "rectifier", dc_bus=sending, p_mw=_MW, alpha_deg=15)
        _add_lcc(data, receiving, "inverter", dc_bus=receiving, gamma_deg=18, vd_kv=_DC_KV)
        sending, receiving = network(2)
        _add_vsc(data, sending, dc_bus=sending, dc_control="voltage", vd_kv=_DC_KV)
        _add_vsc(data, receiving, dc_bus=receiving, p_mw=_MW, ac_control="voltage", v_pu=v_pu[receiving])
    for mixed in (False, True) * 10:
        holding, drooping, sending, receiving = network(4)
        _add_vsc(data, holding, dc_bus=holding, dc_control="voltage", vd_kv=_DC_KV)
        _add_vsc(data, drooping, dc_bus=drooping, dc_control="droop", vd_kv=_DC_KV, droop_mw_per_kv=4, p_mw=10)
        if mixed:
            _add_lcc(data, sending, "rectifier", dc_bus=sending, p_mw=_MW, alpha_deg=15)
            _add_lcc(data, receiving, "inverter", dc_bus=receiving, p_mw=_MW / 2, gamma_deg=20)
        else:
            _add_vsc(data, sending, dc_bus=sending, p_mw=-_MW)
            _add_vsc(data, receiving, dc_bus=receiving, p_mw=_MW / 2)
    return qss.Case.from_dict(data)


def ac_part(point):
    """The grid with each converter as a constant load, so that it has the same AC voltages."""
    data = {key: value for key, value in point.case.to_dict().items() if key not in ("lcc", "vsc", "dc_bus", "dc_line")}
    data["load"] += [
        {"id": row.Index, "bus": row.bus, "p_mw": -row.p_mw, "q_mvar": -row.q_mvar}
        for table in (point.lcc, point.vsc)
        for row in table.itertuples()
    ]
    return qss.Case.from_dict(data)
