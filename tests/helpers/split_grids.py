"""Other descriptions of one physical grid: converters as unequal poles, and poles and filters behind breakers."""

import copy
from collections import Counter

import numpy as np

# The power of its share by which each figure of a pole goes.
_POWERS = {
    **dict.fromkeys(("rated_mw", "rated_mva", "id_ka", "i_max_ka", "p_mw", "q_mvar", "q_min_mvar", "q_max_mvar"), 1),
    **dict.fromkeys(("q_share", "filter_b_pu", "loss_mw", "loss_min_mw"), 1),
    **dict.fromkeys(("xc_ohm", "rc_ohm", "compounding_ohm", "r_ohm", "loss_rectifier_ohm", "loss_inverter_ohm"), -1),
    **dict.fromkeys(("transformer_r_pu", "transformer_x_pu", "reactor_r_pu", "reactor_x_pu"), -1),
}
_RENAMED = ("id", "dc_bus", "order_dc_bus", "compensates", "from_bus", "to_bus")


def _lcc_links(data):
    """Each DC line that joins two LCCs and nothing else, with its DC buses and those LCCs."""
    lines = Counter(e[end] for e in data.get("dc_line", []) for end in ("from_bus", "to_bus"))
    for e in data.get("dc_line", []):
        ends = (e["from_bus"], e["to_bus"])
        lccs = [("lcc", c) for c in data.get("lcc", []) if c.get("dc_bus") in ends]
        if len(lccs) == 2 and all(lines[end] == 1 for end in ends):
            yield [("dc_line", e), *lccs, *(("dc_bus", bus) for bus in data["dc_bus"] if bus["id"] in ends)]


def as_poles(data, seed):
    """The case's data with stand-alone converters and LCC links split. The first pole keeps the id; others add `_n`."""
    data, random = copy.deepcopy(data), np.random.default_rng(seed)
    alone = [[(table, e)] for table in ("lcc", "vsc") for e in data.get(table, []) if "dc_bus" not in e]
    for unit in [*alone, *_lcc_links(data)]:
        ids = [e["id"] for table, e in unit if table == "lcc"]
        unit += [("shunt", e) for e in data.get("shunt", []) if e.get("compensates") in ids]
        weights = random.uniform(1, 4, random.integers(2, 4))
        for table, e in unit:
            poles = [
                e
                | {name: e[name] * float(share) ** _POWERS[name] for name in e.keys() & _POWERS}
                | {name: f"{e[name]}_{at}" for name in _RENAMED if at and name in e}
                for at, share in enumerate(weights / weights.sum())
            ]
            e.update(poles[0])
            data[table] += poles[1:]
    return data


def behind_breakers(data, seed, x_pu, tables=("lcc", "vsc", "shunt")):
    """Move most elements of those tables behind one or two lines of `x_pu` on 100 MVA, unless on an ideal source."""
    data, random = copy.deepcopy(data), np.random.default_rng(seed)
    kv = {e["id"]: e["kv"] for e in data["bus"]}
    ideal = {e["bus"] for e in data.get("source", []) if e.get("x_pu") == 0}
    ideal |= {e["to_bus"] for e in data.get("line", []) if e.get("x_pu") == 0 and e["from_bus"] in ideal}
    for table in tables:
        for e in data.get(table, []):
            home = e["bus"]
            if "compensates" in e:  # the format wants it on its converter's own bus
                e["bus"] = next(pole["bus"] for pole in data["lcc"] if pole["id"] == e["compensates"])
                continue
            for at in range(0 if home in ideal else random.choice([0, 1, 1, 2])):
                data["bus"].append({"id": (bay := f"{e['id']}_bay{at}"), "kv": kv[home]})
                breaker = {"id": bay, "from_bus": e["bus"], "to_bus": bay, "x_pu": x_pu * data["base_mva"] / 100}
                data.setdefault("line", []).append(breaker)
                e["bus"] = bay
    return data
