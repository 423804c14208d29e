"""What a user must be told about a case that does solve: what was assumed, left out or looks mistaken."""

from collections.abc import Iterator

import numpy as np

from qss.model.errors import listing
from qss.old_engine import per_unit
from qss.old_engine.network import Network


def about_network(network: Network) -> list[str]:
    if network.cautions is None:
        suspects = list(unit_suspects(network).values())
        network.cautions = [
            *_energising(network),
            *_setpoints(network),
            *([f"this may be a unit mistake: {'; '.join(suspects[:3])}"] if suspects else []),
        ]
    return network.cautions


def _energising(network: Network) -> Iterator[str]:
    topology, tables = network.topology, network.case._tables
    dead = tables["bus"]["in_service"] & ~topology.flags["node.live"][network.pattern.index["bus.node"]]
    if dead.any():
        lost_mw = tables["load"]["p_mw"][
            tables["load"]["in_service"] & dead[network.case._references["load", "bus"]]
        ].sum()
        lost = f"; {lost_mw:g} MW of load there is not served" if lost_mw else ""
        names = listing(tables["bus"].ids[dead])
        yield f"bus {names}: in an island with no source, so dead, with NaN for a voltage{lost}"
    if topology.blocked.any():
        ids = np.concatenate([tables["lcc"].ids, tables["vsc"].ids])[topology.blocked]
        yield f"converter {listing(ids)}: blocked, at 0 MW, because its link has lost an end or its voltage control"
    if topology.promoted.any():
        names = listing(tables["generator"].ids[topology.promoted])
        yield f"generator {names}: made the slack of an island that had none"
    if np.any(assumed := network.parameters["transformer"].get("assumed", False)):
        names = listing(tables["transformer"].ids[assumed])
        yield f"transformer {names}: a ratio but no impedance; x_pu = {per_unit.COUPLING_X_PU:g} is assumed"


def _member_paths(network: Network, rows: np.ndarray) -> list[str]:
    generator, vsc = (network.case._tables[name].ids for name in ("generator", "vsc"))
    return [f"generator.{generator[m]}" if m < len(generator) else f"vsc.{vsc[m - len(generator)]}" for m in rows]


def _setpoints(network: Network) -> Iterator[str]:
    index, on, source = network.pattern.index, network.topology.on, network.case._tables["source"]
    regulating = (network.column("member.regulates") > 0) & np.concatenate([on["generator"], on["vsc"]])
    active, v_set = regulating & (network.column("member.able") > 0), network.column("member.v_set")
    if (cut_off := regulating & ~active).any():
        names = listing(_member_paths(network, np.flatnonzero(cut_off)))
        yield f"{names}: regulated_bus is dead or in another island, so the voltage is not regulated"
    held = np.zeros(network.pattern.rows["hold"])
    ordered = index["hold.member"][active[index["hold.member"]]]
    held[index["member.hold"][ordered]] = v_set[ordered]
    overruled: list[str] = []
    if len(source):
        ideal, setpoint = (network.parameters["source"][f"source.{name}"] for name in ("ideal", "setpoint"))
        holding = np.flatnonzero(on["source"] & (ideal | source.given("bus_v_pu")))
        holding = holding[np.argsort(ideal[holding], kind="stable")]
        phasor, hold = held.astype(complex), index["source.hold"][holding]
        phasor[hold] = setpoint[holding]
        held = np.abs(phasor)
        overruled = [f"source.{name}" for name in source.ids[holding[np.abs(phasor[hold] - setpoint[holding]) > 1e-9]]]
    overruled += _member_paths(network, np.flatnonzero(active & (np.abs(held[index["member.hold"]] - v_set) > 1e-9)))
    if overruled:
        yield (
            f"{listing(overruled)}: the set-point is ignored, since another device holds that bus at a different one; "
            "a source comes first, then the last generator, then the last VSC"
        )


def powerless_regulators(network: Network) -> list[str]:
    """Devices that regulate a remote bus from one whose voltage something else holds."""
    index = network.pattern.index
    active = network.column("member.regulates") * network.column("member.able") > 0
    regulated = index["hold.node"][index["member.hold"]]
    held = np.concatenate([regulated[active], index["source.node"][network.topology.on["source"]]])
    remote = active & (regulated != index["member.node"]) & np.isin(index["member.node"], held)
    return _member_paths(network, np.flatnonzero(remote))


def unit_suspects(network: Network) -> dict[str, str]:
    """Elements whose figures are far from any real one's, each with the likely mistake."""
    tables, suspects = network.case._tables, {}

    def suspect(name: str, rows: np.ndarray, field: str, advice: str) -> None:
        table = tables[name]
        for row in np.flatnonzero(rows & table["in_service"])[:20]:
            suspects[f"{name}.{table.ids[row]}"] = f"{table.label(row)} has {field} = {table[field][row]:g}, {advice}"

    for name, field in (("source", "e_pu"), ("source", "bus_v_pu"), ("generator", "v_pu"), ("vsc", "v_pu")):
        if len(tables[name]):
            suspect(name, tables[name][field] > 3, field, "which looks like kV or percent, not pu")
    suspect("bus", tables["bus"]["kv"] > 2000, "kv", "which looks like volts")
    if len(lcc := tables["lcc"]):
        no_load_kv = lcc["bridges"] * 1.35 * lcc["valve_kv"]
        suspect("lcc", lcc["id_ka"] > 50, "id_ka", "which looks like amperes")
        suspect("lcc", np.abs(lcc["p_mw"]) > 100 * lcc["rated_mw"], "p_mw", "which looks like kW or W")
        suspect(
            "lcc",
            np.abs(np.log(no_load_kv / lcc["rated_kv"])) > np.log(3),
            "valve_kv",
            "which is far from what rated_kv needs",
        )
        suspect("lcc", (lcc["gamma_deg"] > 0) & (lcc["gamma_deg"] < 1), "gamma_deg", "which looks like radians")
    suspect("load", np.abs(tables["load"]["p_mw"]) > 200_000, "p_mw", "which looks like kW or W")
    return suspects


def impedance_suspects(network: Network) -> dict[str, str]:
    """Series impedances that carry next to nothing. Real files hold a few, so they are named only after a failure."""
    suspects = {}
    for name in ("source", "line", "transformer"):
        table = network.case._tables[name]
        for row in np.flatnonzero(table["in_service"] & (table["x_pu"] > 5))[:20]:
            advice = "which looks like ohms or percent"
            suspects[f"{name}.{table.ids[row]}"] = f"{table.label(row)} has x_pu = {table['x_pu'][row]:g}, {advice}"
    return suspects


def about_reactances(network: Network) -> list[str]:
    """For results that rest on the generators' X″."""
    generator = network.case._tables["generator"]
    on, cautions = network.topology.on["generator"], []
    if (assumed := on & ~generator.given("x_subtransient_pu")).any():
        cautions.append(
            f"generator {listing(generator.ids[assumed], 3)}: no subtransient reactance is given; "
            f"X″ = {per_unit.ASSUMED_X_PU} pu on the machine's rating is assumed"
        )
    rating = np.nan_to_num(generator["rated_mva"], nan=network.case.base_mva)
    if (small := on & (np.abs(generator["p_mw"]) > 1.1 * rating)).any():
        cautions.append(
            f"generator {listing(generator.ids[small], 3)}: p_mw is above the rating that X″ stands on, so the "
            "short-circuit power comes out too low; give rated_mva"
        )
    return cautions
