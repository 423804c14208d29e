"""Curves of the frozen system by continuation: an LCC's power curve, and a bus's P–V and Q–V curves."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from qss.engine import Elements, converters_of, is_subtransient, scale_of_loads, trace_nose, trace_power_curve
from qss.model.case import references_of, tables_of
from qss.model.errors import CaseError, no_answer, warn
from qss.studies.common import (
    TableResult,
    assumptions,
    finite_number,
    result,
    running,
)
from qss.studies.jacobian import chosen_buses
from qss.studies.point import Point, as_point


@result
class PowerCurve(TableResult):
    """An LCC's Pd against its Id at constant angle and tap, from `power_curve`.

    Powers are those of the converter's whole station, while currents, voltages and angles are its own.

    Attributes:
        converter: The id of the LCC.
        id_ka: The DC current at the operating point.
        p_mw: The power at the operating point.
        max_p_mw: The maximum available power.
        max_id_ka: The DC current at that maximum.
        max_reason: "top" where the maximum has PSI = 0. Otherwise it is what comes first, of "reactive limit", "change
            of mode", "angle limit", "overlap limit", "converter rating" and "collapse".
        start_reason: The same for the first row, or "range" where nothing stopped the curve.
        end_reason: The same for the last row.
        table (DataFrame): The curve, with `id_ka`, `p_mw`, `psi`, `v_pu`, `vd_kv`, `q_mvar` and `mu_deg`. It also names
            any `vsc_at_limit`, and has each converter bus's voltage as `bus.ID.v_pu`.
    """

    converter: str
    id_ka: float
    p_mw: float
    max_p_mw: float
    max_id_ka: float
    max_reason: str
    start_reason: str
    end_reason: str


def power_curve(point: Point, lcc: str, *, machines: str = "regulating") -> PowerCurve:
    """Trace the maximum power curve of an LCC (Wu), from no current to past its top, with the slow controls frozen.

    Args:
        point: The solved case, from `solve`.
        lcc: The id of the LCC.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The curve, and its maximum in MW and kA.

    Raises:
        CaseError: If `lcc` is not a running LCC.
        ConvergenceError: If no other converter on its DC network can drive its current.
    """
    solution, case = as_point(point)._solution, point.case
    k, network = running(case, "lcc", lcc), solution.network
    converters, tables = converters_of(network), tables_of(case)
    row = converters.row(f"lcc.{lcc}")
    if (converters.running & (converters.dc_buses >= 0) & ~converters.has_partner)[converters.poles([row])].any():
        raise no_answer(f"lcc {lcc!r}: no other converter on its DC network can drive its current", f"lcc.{lcc}")
    buses = np.unique(converters.buses[converters.running])
    curve = trace_power_curve(solution, k, buses, is_subtransient(machines))
    table = pd.DataFrame(curve.points)
    table["vsc_at_limit"] = [", ".join(tables["vsc"].ids[limited]) for limited in table["vsc_at_limit"]]
    voltages = pd.DataFrame(
        np.stack(table.pop("bus_v_pu")), columns=[f"bus.{name}.v_pu" for name in tables["bus"].ids[buses]]
    )
    return PowerCurve(
        table=table.join(voltages).sort_values("id_ka", ignore_index=True),
        converter=str(lcc),
        id_ka=float(curve.points[0].id_ka),
        p_mw=float(curve.points[0].p_mw),
        max_p_mw=curve.max_p_mw,
        max_id_ka=curve.max_id_ka,
        max_reason=curve.max_reason,
        start_reason=curve.start_reason,
        end_reason=curve.end_reason,
        machines=machines,
        assumptions=assumptions(network, machines),
    )


@result
class PvCurve(TableResult):
    """A bus's voltage as load grows, from `pv_curve`.

    Attributes:
        bus: The id of the bus.
        v_pu: Its voltage at the operating point.
        margin_mw: The most load that can be added. If the curve ends before its nose, it is that of the last point.
        nose_v_pu: The voltage at the tip of the curve.
        table (DataFrame): The curve, with the added load as `p_mw`, and `v_pu`.
    """

    bus: str
    v_pu: float
    margin_mw: float
    nose_v_pu: float


@result
class QvCurve(TableResult):
    """The reactive power that holds a bus at each voltage, from `qv_curve`.

    Attributes:
        bus: The id of the bus.
        v_pu: Its voltage at the operating point.
        margin_mvar: The most reactive power that can be drawn there.
        nose_v_pu: The voltage at the tip of the curve.
        table (DataFrame): The curve, with the injection as `q_mvar`, and `v_pu`.
    """

    bus: str
    v_pu: float
    margin_mvar: float
    nose_v_pu: float


def pv_curve(
    point: Point,
    bus: object,
    *,
    loads: Sequence[object] | str | None = None,
    power_factor: float = 1.0,
    machines: str = "regulating",
) -> PvCurve:
    """Trace a bus's voltage as load grows, round the nose. The slack supplies the load.

    Args:
        point: The solved case, from `solve`.
        bus: The id of the bus.
        loads: A list of load ids, or "all". These then grow in proportion to their power. By default, load is added at
            `bus` alone.
        power_factor: That of the load that is added at `bus`. It is lagging if positive.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The curve, and the margin in MW.

    Raises:
        CaseError: If the bus is unknown or dead, the loads draw no power, or `power_factor` is 0 or beyond ±1.
        ConvergenceError: If the bus's voltage is held, so that it has no such curve.
    """
    network, table = as_point(point)._solution.network, tables_of(point.case)["load"]
    drawn = np.zeros(len(tables_of(point.case)["bus"]), dtype=complex)
    if loads is None:
        if not 0 < abs(finite_number("power_factor", power_factor)) <= 1:
            raise CaseError(f"power_factor is {power_factor:g}, expected a size above 0 and at most 1")
        drawn[chosen_buses(point, [bus])] = 1 + 1j * np.sqrt(1 - power_factor**2) / power_factor
    else:
        if isinstance(loads, Mapping):
            warn("the values in loads are ignored: each load that it names grows in proportion to its own power")
        named = [loads] if isinstance(loads, str) else loads
        rows = (
            np.arange(len(table))
            if isinstance(loads, str) and loads == "all"
            else np.array([table.row(name) for name in named], dtype=int)
        )
        scale = scale_of_loads(Elements(network.case, "load")) * network.running("load")
        power = ((table["p_mw"] + 1j * table["q_mvar"]) * scale)[rows]
        if power.real.sum() <= 0:
            raise CaseError("those loads draw no active power, so they cannot grow in proportion; name others")
        np.add.at(drawn, references_of(point.case)["load", "bus"][rows], power / power.real.sum())
    table, common = _nose_curve(point, bus, drawn, machines)
    return PvCurve(table=table.rename(columns={"added": "p_mw"}), margin_mw=float(table["added"].max()), **common)


def qv_curve(point: Point, bus: object, *, machines: str = "regulating") -> QvCurve:
    """Trace the reactive power that holds a bus at each voltage. Devices that held the bus keep their Q.

    Args:
        point: The solved case, from `solve`.
        bus: The id of the bus.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The curve, and the margin in Mvar.

    Raises:
        CaseError: If the bus is unknown or dead.
        ConvergenceError: If an ideal source holds the bus, so that it has no such curve.
    """
    table, common = _nose_curve(as_point(point), bus, None, machines)
    return QvCurve(table=table.rename(columns={"added": "q_mvar"}), margin_mvar=float(-table["added"].min()), **common)


def _nose_curve(point: Point, bus: object, drawn: np.ndarray | None, machines: str) -> tuple[pd.DataFrame, dict]:
    """The table, and the figures that both kinds of curve have."""
    curve = trace_nose(point._solution, int(chosen_buses(point, [bus])[0]), drawn, is_subtransient(machines))
    return pd.DataFrame({"added": curve.added, "v_pu": curve.v_pu}), {
        "bus": str(bus),
        "v_pu": curve.operating_v_pu,
        "nose_v_pu": curve.nose_v_pu,
        "machines": machines,
        "assumptions": assumptions(point._solution.network, machines),
    }
