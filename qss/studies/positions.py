"""Where regulation left the taps and switched shunts, as a case."""

import numpy as np

from qss.engine import network_of
from qss.model.case import Case, references_of, tables_of
from qss.studies.point import Point, table_of

_DECIMALS = 10  # so that a device on one of its steps is put exactly there


def with_positions(point: Point, compensating: bool = False) -> Case:
    """The point's case, with all that `adjust=True` moves put where the point has it.

    With `compensating`, the shunts that compensate an LCC get their sizes too.
    """
    case, tables = point.case, tables_of(point.case)
    bus, shunt, transformer = (table_of(point, name) for name in ("bus", "shunt", "transformer"))
    at_1_pu_mvar = shunt["q_mvar"] / bus["v_pu"].to_numpy()[references_of(case)["shunt", "bus"]] ** 2
    lcc = tables["lcc"]
    # A tap beside a given angle settles anew in every solve.
    has_angle = np.where(lcc["role"] == "inverter", lcc.given("gamma_deg"), lcc.given("alpha_deg"))
    devices = (
        ("transformer", "ratio", transformer["ratio"], tables["transformer"].given("regulated_bus")),
        ("shunt", "q_mvar", at_1_pu_mvar, tables["shunt"].given("regulated_bus")),
        ("lcc", "tap", table_of(point, "lcc")["tap"], lcc.given("angle_max_deg") & ~has_angle),
    )
    values: dict[str, float | None] = {}
    for row in np.flatnonzero(tables["shunt"].given("compensates") & network_of(case).running("shunt") & compensating):
        path = f"shunt.{tables['shunt'].ids[row]}"
        values |= {f"{path}.compensates": None, f"{path}.q_mvar": float(at_1_pu_mvar.iloc[row])}
    for name, field, found, regulates in devices:
        stays = np.isclose(found, tables[name][field], rtol=0, atol=10.0**-_DECIMALS)
        for row in np.flatnonzero(regulates & network_of(case).running(name) & ~stays):
            values[f"{name}.{tables[name].ids[row]}.{field}"] = round(float(found.iloc[row]), _DECIMALS)
    return case.with_values(values) if values else case
