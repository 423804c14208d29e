"""Small grids for what commands, plots and reports say of plants and stations."""

import qss


def with_plants(more=0, awkward="Far Hill"):
    """Four AC systems, each fed through 0.1 pu, so that every figure can be worked out by hand.

    `meshed` has 150 MW on two lines: Ssc is 667 MVA, and 400 MVA on one; no lost source leaves less. `far` has
    150 MW at 200 MVA, on a spur. `near` is strong, and `unrated` unknown. `more` adds small plants beside `far`.
    """
    machine = {"slack": True, "v_pu": 1.0, "rated_mva": 100, "x_subtransient_pu": 0.1}
    plant = {"kind": "grid_following", "control": "q", "p_mw": 10}
    return qss.Case.from_dict({
        "format": 1,
        "base_mva": 100,
        "name": "plants",
        "bus": [{"id": str(at), "kv": 110} | ({"name": awkward} if at == 3 else {}) for at in range(1, 8)],
        "line": [
            {"id": "a", "from_bus": "1", "to_bus": "2", "x_pu": 0.075},
            {"id": "b", "from_bus": "1", "to_bus": "2", "x_pu": 0.15},
            {"id": "spur", "from_bus": "4", "to_bus": "3", "x_pu": 0.4},
            {"id": "stub", "from_bus": "6", "to_bus": "7", "x_pu": 0.1},
        ],
        "source": [
            *({"id": f"s1{part}", "bus": "1", "x_pu": 0.3, "e_pu": 1.0} for part in "abc"),
            {"id": "s5", "bus": "5", "x_pu": 0.1, "e_pu": 1.0},
        ],
        "generator": [
            *({"id": f"g{bus}", "bus": bus, **machine} for bus in "46"),
            {"id": "meshed", "bus": "2", "p_max_mw": 150, **plant},
            {"id": "far", "bus": "3", "p_max_mw": 150, **plant},
            {"id": "near", "bus": "7", "p_max_mw": 50, **plant},
            {"id": "unrated", "bus": "5", **plant, "p_mw": 0},
            {"id": "idle", "bus": "2", "p_max_mw": 50, "in_service": False, **plant},
            *({"id": f"w{at}", "bus": "3", "p_max_mw": 1, **plant, "p_mw": 0} for at in range(more)),
        ],
    })  # fmt: skip


def bipole():
    """The CIGRE infeed, split into two poles."""
    data = qss.example("cigre_infeed").to_dict()
    (whole,) = data["lcc"]
    half = {name: whole[name] / 2 for name in ("rated_mw", "rated_kv")} | {"bridges": whole["bridges"] // 2}
    return qss.Case.from_dict(data | {"lcc": [whole | half | {"id": name} for name in ("pole1", "pole2")]})
