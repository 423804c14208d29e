"""Curves of the frozen system by continuation: an LCC's power curve, and a bus's P–V and Q–V curves."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import scipy  # its optimize loads on first use

from qss.model.case import references_of, tables_of
from qss.model.errors import CaseError
from qss.old_engine import reduction, tracing
from qss.old_engine.kernels import codes, continuation, operating, results, sensitivity
from qss.old_engine.settings import is_subtransient
from qss.old_engine.tracing import Row
from qss.old_engine.workspace import Workspace
from qss.studies.common import (
    TableResult,
    assumptions,
    converter_buses,
    finite_number,
    no_answer,
    result,
    running,
)
from qss.studies.jacobian import chosen_buses
from qss.studies.point import Point, as_point

_STRIDES_TO_RATED = 50
_PAST_THE_TOP = 0.6  # a curve is followed until its power has fallen to this share of the most
_FIRST_LOAD_STRIDE_PU, _MOST_LOAD_STRIDES = 1e-3, 300
_V_STRIDE_PU, _LOWEST_PU, _HIGHEST_PU = 0.005, 0.3, 1.1


@result
class PowerCurve(TableResult):
    """Pd against Id at constant angle and tap. `id_ka` and `p_mw` are the operating point's.

    `max_reason` is "top" where the maximum has PSI = 0, else what comes first: "reactive limit",
    "angle limit", "overlap limit", "converter rating" or "collapse". `start_reason` and `end_reason` say the same
    of the first and the last row, or "range" where nothing stopped the curve.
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
    """The maximum power curve of an LCC (Wu), from no current to past its top, with voltages and PSI."""
    solution, case = as_point(point)._solution, point.case
    k, network = running(case, "lcc", lcc), solution.network
    if references_of(case)["lcc", "dc_bus"][k] >= 0 and network.partner[k] < 0:
        raise no_answer(f"lcc {lcc!r}: no other converter on its DC network can drive its current", f"lcc.{lcc}")
    buses = np.unique(converter_buses(case)[network.topology.flags["converter.on"]])
    bus_columns = [f"bus.{name}.v_pu" for name in tables_of(case)["bus"].ids[buses]]
    nodes, vsc_ids = network.pattern.index["bus.node"][buses], tables_of(case)["vsc"].ids

    def work(ws: Workspace) -> tuple[list[Row], Row, tuple[float, float, float], list[str]]:
        def record() -> Row:
            ws.run([(results.converter_states,), (sensitivity.linearise,), (sensitivity.psi, k)])
            limited = vsc_ids[ws["member.limit"][len(tables_of(case)["generator"]) :] != 0]
            return {
                "id_ka": ws["lcc.id_ka"][k],
                "p_mw": abs(ws["lcc.p_dc_mw"][k]),
                "psi": ws["converter.psi"][k],
                "v_pu": ws["node.v"][network.pattern.index["lcc.node"][k]],
                **{name: ws[f"lcc.{name}"][k] for name in ("vd_kv", "q_mvar", "mu_deg")},
                "vsc_at_limit": ", ".join(limited),
                **dict(zip(bus_columns, ws["node.v"][nodes], strict=True)),
            }

        ws.run([(operating.freeze,), (continuation.maximum_power, k)])
        error, here = ws["lane.factor_error"][0], record()
        top = tuple(float(ws[f"converter.max_{name}"][k]) for name in ("p_mw", "id_ka", "reason"))
        rated_ka = tables_of(case)["lcc"]["rated_mw"][k] / case.base_mva * ws["lcc.base_kv"][k] / ws["lcc.rated_kv"][k]
        stride, top_pu = rated_ka / _STRIDES_TO_RATED, top[1] / ws["lcc.base_ka"][k]
        ws.call(continuation.drive_current, k)
        start, now, rows, ends = ws.state.copy(), ws["lcc.id"][k], [here], []

        def far_enough(row: Row) -> bool:
            return bool(row["id_ka"] > max(top[1], here["id_ka"]) and row["p_mw"] < _PAST_THE_TOP * top[0])

        for stop in (0.0, 20 * rated_ka):
            ws.state[:] = start
            if min(now, stop) < top_pu < max(now, stop):  # the top itself is a row
                rows += tracing.trace(ws, top_pu, stride, record)[0]
            more, end = tracing.trace(
                ws,
                stop,
                stride,
                record,
                far_enough,
            )
            rows += more
            ends.append(end)
        ws["lane.factor_error"][0] = error  # the curve's far end may be singular by nature
        return rows, here, (top[0], top[1], top[2]), ends

    rows, here, top, ends = solution.checked(work, is_subtransient(machines))
    return PowerCurve(
        table=pd.DataFrame(rows).sort_values("id_ka", ignore_index=True),
        converter=str(lcc),
        id_ka=float(here["id_ka"]),
        p_mw=float(here["p_mw"]),
        max_p_mw=top[0],
        max_id_ka=top[1],
        max_reason=tracing.ending(top[2]),
        start_reason=ends[0],
        end_reason=ends[1],
        machines=machines,
        assumptions=assumptions(network, machines),
    )


@result
class PvCurve(TableResult):
    """`p_mw` in the table is the load added. `v_pu` is the operating point's, the `nose_` figures the curve's tip."""

    bus: str
    v_pu: float
    margin_mw: float
    nose_v_pu: float


@result
class QvCurve(TableResult):
    """`q_mvar` in the table is the reactive power injected to hold each voltage; `margin_mvar` the most it absorbs."""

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
    """A bus's voltage as load grows, round the nose; the slack supplies it.

    The load is added at that bus with `power_factor` (lagging if positive), or in proportion to `loads`:
    a list of ids, or "all". If the curve ends before its nose, the margin is that of its last point.
    """
    network, table = as_point(point)._solution.network, tables_of(point.case)["load"]
    direction = np.zeros(network.pattern.nodes, dtype=complex)
    if loads is None:
        if not 0 < abs(finite_number("power_factor", power_factor)) <= 1:
            raise CaseError(f"power_factor is {power_factor:g}, expected a size above 0 and at most 1")
        node = network.pattern.index["bus.node"][chosen_buses(point, [bus])]
        direction[node] = 1 + 1j * np.sqrt(1 - power_factor**2) / power_factor
    else:
        named = [loads] if isinstance(loads, str) else loads
        rows = (
            np.arange(len(table))
            if isinstance(loads, str) and loads == "all"
            else np.array([table.row(name) for name in named], dtype=int)
        )
        power = (table["p_mw"] + 1j * table["q_mvar"])[rows] * network.topology.on["load"][rows]
        if power.real.sum() <= 0:
            raise CaseError("those loads draw no active power, so they cannot grow in proportion; name others")
        np.add.at(direction, network.pattern.index["load.node"][rows], power / power.real.sum())
    table, common = _nose_curve(point, bus, -direction, machines)
    return PvCurve(table=table.rename(columns={"added": "p_mw"}), margin_mw=float(table["added"].max()), **common)


def qv_curve(point: Point, bus: object, *, machines: str = "regulating") -> QvCurve:
    """The reactive power that holds a bus at each voltage. Devices that held it keep their Q."""
    table, common = _nose_curve(as_point(point), bus, None, machines)
    return QvCurve(table=table.rename(columns={"added": "q_mvar"}), margin_mvar=float(-table["added"].min()), **common)


def _nose_curve(point: Point, bus: object, direction: np.ndarray | None, machines: str) -> tuple[pd.DataFrame, dict]:
    """Drive a bus's voltage down by injections in a direction; None is reactive power at that bus."""
    solution, sign = point._solution, 1 if direction is None else -1
    node = int(solution.network.pattern.index["bus.node"][chosen_buses(point, [bus])[0]])
    with solution.frozen(is_subtransient(machines)) as ws:
        held = reduction.hold_column(ws, "by_source") + (direction is not None) * reduction.hold_column(
            ws, "regulating"
        )
        if held[node]:
            raise no_answer(
                f"bus {str(bus)!r}: its voltage is held, so it has no such curve; choose a load bus",
                f"bus.{bus}",
            )
        ws.call(continuation.drive_voltage, node)
        if direction is not None:
            ws["node.direction"][:] = np.stack([direction.real, direction.imag], axis=1)
            ws["hold.released"][:] = 0.0

        def record() -> Row:
            return {
                "added": ws["lane.bias"][0] * point.case.base_mva,
                "v_pu": ws["node.v"][node],
                "state": ws.state.copy(),
            }

        rows = [here := record()]
        if direction is not None:
            rows += _until_voltage_falls(ws, node, record)
            if len(rows) > 1 and rows[-1]["v_pu"] >= rows[-2]["v_pu"]:
                raise no_answer(
                    f"bus {str(bus)!r}: its voltage does not fall with this load; choose a bus nearer to it",
                    f"bus.{bus}",
                )
        elif here["v_pu"] < _HIGHEST_PU:
            rows = tracing.trace(ws, _HIGHEST_PU, _V_STRIDE_PU, record)[0][::-1] + rows
            ws.state[:] = here["state"]
        rows += tracing.trace(ws, _LOWEST_PU, _V_STRIDE_PU, record, lambda row: sign * row["added"] > 0)[0]
        nose = _refine_nose(ws, rows, sign, record)
    table = pd.DataFrame(rows, columns=["added", "v_pu"])
    common = {
        "bus": str(bus),
        "v_pu": float(here["v_pu"]),
        "nose_v_pu": float(nose["v_pu"]),
        "machines": machines,
    }
    return table, common | {"assumptions": assumptions(solution.network, machines)}


def _until_voltage_falls(ws: Workspace, node: int, record: Callable[[], Row]) -> list[Row]:
    """Raise the load itself while the voltage is too flat to be driven: beside an infeed it rises at first."""
    ws.set(driven=codes.BY_BIAS)
    rows, stride = [record()], _FIRST_LOAD_STRIDE_PU
    while len(rows) < _MOST_LOAD_STRIDES and stride >= _FIRST_LOAD_STRIDE_PU / 100:
        if tracing.reach(ws, ws["lane.bias"][0] + stride) != codes.SOLVED:
            stride /= 4
            continue
        rows.append(record())
        change = rows[-1]["v_pu"] - rows[-2]["v_pu"]
        if change < -_V_STRIDE_PU / 2:
            break
        stride *= 1.3 if abs(change) < _V_STRIDE_PU / 2 else 1.0
    ws.set(driven=codes.BY_UNKNOWN)
    ws["lane.target"][0] = ws["node.v"][node]
    return rows[1:]


def _refine_nose(ws: Workspace, rows: list[Row], sign: int, record: Callable[[], Row]) -> Row:
    """Put the curve's very tip in the place of the row nearest to it."""
    at = int(np.argmin([sign * row["added"] for row in rows]))
    best = rows[at]
    if at in (0, len(rows) - 1):
        return best
    ws.state[:] = best["state"]

    def depth(v_pu: float) -> float:
        nonlocal best
        if tracing.reach(ws, v_pu) != codes.SOLVED:
            return 0.0
        best = min(best, row := record(), key=lambda item: sign * item["added"])
        return float(sign * row["added"])

    scipy.optimize.minimize_scalar(
        depth,
        bounds=sorted(rows[at + side]["v_pu"] for side in (-1, 1)),
        method="bounded",
        options={"xatol": 1e-7},
    )
    rows[at] = best
    return best
