"""Small grids that many tests share. All are on 100 MVA."""

import qss


def build(*parts, **tables):
    """A case from dictionaries of tables; lists under one name are joined."""
    data = {"base_mva": 100}
    for part in (*parts, tables):
        for name, records in part.items():
            data[name] = data.get(name, []) + records if isinstance(records, list) else records
    return qss.Case.from_dict(data)


def buses(*ids, kv=200):
    return [{"id": name, "kv": kv} for name in ids]


def line(start, end, **fields):
    return {"id": f"{start}-{end}", "from_bus": start, "to_bus": end, **fields}


def on(bus, name, **fields):
    return {"id": name, "bus": bus, **fields}


def lcc(bus, name, role="inverter", **fields):
    """A 200 MW, 250 kV bridge."""
    bridge = {"bridges": 1, "valve_kv": 210, "xc_ohm": 30, "rated_mw": 200, "rated_kv": 250}
    return on(bus, name, role=role, **(bridge | fields))


# slack --(x = 0.1)-- 2
G = {
    "bus": buses("1", "2"),
    "generator": [on("1", "slack", slack=True)],
    "line": [line("1", "2", x_pu=0.1)],
}


def two_islands(r_ohm=10, kv=500, poles=1, x_pu=0.0):
    """Buses a and b, each with its own source, and a DC line between the DC buses of the same names."""
    return {
        "bus": buses("a", "b"),
        "source": [on(name, name, x_pu=x_pu, e_pu=1) for name in "ab"],
        "dc_bus": [{"id": name, "kv": kv, "poles": poles} for name in "ab"],
        "dc_line": [line("a", "b", r_ohm=r_ohm)],
    }


def vsc_link(p_mw, inverter_bus="b"):
    """Lossless converters for `two_islands`; the inverter holds 500 kV, and delivers what the rectifier draws."""
    return {
        "vsc": [
            on("a", "rectifier", dc_bus="a", p_mw=-p_mw),
            on(inverter_bus, "inverter", dc_bus="b", dc_control="voltage", vd_kv=500),
        ]
    }


def lcc_link(rectifier=None, inverter=None, **network):
    """An LCC link of 0.8 kA at constant γ between two grids of SCR 5; the arguments change each end."""
    ends = [
        lcc("a", "rectifier", "rectifier", dc_bus="a", **({"id_ka": 0.8, "valve_kv": 225} | (rectifier or {}))),
        lcc("b", "inverter", dc_bus="b", **({"gamma_deg": 18} | (inverter or {}))),
    ]
    filters = [on(name, name, q_mvar=100) for name in "ab"]
    return build(two_islands(**({"kv": 250, "x_pu": 0.1} | network)), lcc=ends, shunt=filters)
