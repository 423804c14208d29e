"""Whether a store holds the sweep that is asked for, and whether an earlier qss computed it as this one would."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qss.engine import INDICES
from qss.model.case import Case, lineage_of, tables_of
from qss.model.errors import CaseError
from qss.model.schema import FOLLOWED, is_placeholder, is_short_line
from qss.sweep.reading import DAMAGE_ERRORS, check_sound, not_a_store
from qss.sweep.row_labels import fingerprint
from qss.sweep.task import Task

_DIFFERENCES = {
    "case": "another case",
    "axes": "other axes",
    "outputs": "other outputs",
    "options": "other options",
}
# Fields that the first stores of format 1 do not know. Readers set them, so each set has a digest of its own, which
# the stores from before it lack: a file's case is still known by the store that was made of it.
_LATER_FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "later_fields": {
        "line": ("shares_regulation",),
        "transformer": ("correction_ratios", "correction_factors", "correction_factors_imag"),
    },
    "plant_fields": {
        "generator": ("kind", "p_min_mw", "p_max_mw", "fuel", "x_step_up_pu"),
        "load": ("kind", "rated_mva", "p_max_mw", "fuel"),
        "line": ("outage_group",),
        "transformer": ("outage_group",),
    },
    "limit_fields": {
        "bus": ("v_min_pu", "v_max_pu", "area", "zone"),
        "line": ("emergency_mva", "rating_of"),
        "transformer": ("emergency_mva", "rating_of"),
    },
    "control_fields": {
        "load": ("area", "zone"),
        "lcc": ("xcap_ohm", "vd_switch_kv"),
        "shunt": (*FOLLOWED, "follow_low_pu", "follow_high_pu"),
        "transformer": (
            *("q_low_mvar", "q_high_mvar", "serves", "p_low_mw", "p_high_mw"),
            *("shift_min_deg", "shift_max_deg", "shift_step_deg", "correction_by"),
        ),
    },
}
# The older fields that readers have set only since those: with which of them, and which.
_RANGES_OF_CONTROLS = {
    "transformer": (("q_low_mvar", "serves"), ("ratio_min", "ratio_max", "ratio_step")),
    "shunt": (FOLLOWED, ("levels_mvar", "q_min_mvar", "q_max_mvar")),
}
_STRENGTH_OUTDATED = (
    "results in this store were computed by an earlier qss, which took inverter-based plants for synchronous machines, "
    "judged each pole of a station alone, and read less short-circuit data; they may make the grid look stronger "
    "than it is. To compute them again, delete the store or choose another"
)
_LIMITS_OUTDATED = (
    "results in this store were computed by an earlier qss, which let generators that share the slack pass their "
    "active limits, and took every rating for one of power; they may make the grid look safer than it is. To compute "
    "them again, delete the store or choose another"
)
_CONTROLS_OUTDATED = (
    "results in this store were computed by an earlier qss, which left out commutating capacitors, and adjusted "
    "nothing for a flow, an area or another device. To compute them again, delete the store or choose another"
)
_CONVERTERS_OUTDATED = (
    "results in this store were computed by an earlier qss, with other limits of current or reactive power for the "
    "converters of a PowerModelsACDC file. To compute them again, delete the store or choose another"
)
OUTDATED = (_STRENGTH_OUTDATED, _LIMITS_OUTDATED, _CONTROLS_OUTDATED, _CONVERTERS_OUTDATED)
_Q_RANGE = ("q_min_mvar", "q_max_mvar")
_HASHED_VALUES = 1_000_000  # at a time, since an axis may be a view that is much larger than its memory


def compact(data: object) -> str:
    return json.dumps(data, separators=(",", ":"))


def _pop_later_fields(data: dict[str, Any]) -> dict[str, str]:
    """Take the later fields out of a case's dictionary, and return each set of them as a text."""
    with_controls = [data.pop("area", [])]
    for table, (marks, names) in _RANGES_OF_CONTROLS.items():
        for record in (record for record in data.get(table, ()) if not record.keys().isdisjoint(marks)):
            with_controls.append([record.pop(name, None) for name in names] + [record["id"]])
    texts = {
        digest: compact(
            [
                (table, record["id"], name, record.pop(name))
                for table, names in fields.items()
                for record in data.get(table, ())
                for name in names
                if name in record
            ]
        )
        for digest, fields in _LATER_FIELDS.items()
    }
    return texts | {"control_fields": texts["control_fields"] + compact(with_controls)}


def _to_first_form(data: dict[str, Any], limits: bool) -> None:
    """The first stores had a RAW machine with no reactive range under voltage control: with limits, the same grid."""
    for machine in data.get("generator", ()) if limits else ():
        if machine.get("q_min_mvar") == machine.get("q_max_mvar") == machine.get("q_mvar", 0):
            machine.pop("control", None)


def identity_of(task: Task) -> dict[str, str]:
    """A digest of each thing that the results depend on. Threads, chunks and machines are not among them."""
    space, data = task.space, task.case.to_dict()
    texts = _pop_later_fields(data) | {"case": compact(data)}
    _to_first_form(data, task.options.limits)
    layout: list[object] = [space.zipped and space.dims, [(axis.path, axis.values.shape) for axis in space.axes]]
    layout += [(axis.path, axis.ids) for axis in space.axes if axis.ids]
    texts |= {
        "case_in_first_form": compact(data),
        "axes": json.dumps(layout),
        "outputs": json.dumps(sorted(task.outputs)),
        "options": json.dumps(task.options),
    }
    digests = {name: hashlib.sha256(text.encode()) for name, text in texts.items()}
    if space.labels is not None:
        digests["axes"].update(fingerprint(space.labels))
    for axis in space.axes:
        step = max(1, _HASHED_VALUES // axis.values.shape[1])
        for first in range(0, len(axis.values), step):
            digests["axes"].update(np.ascontiguousarray(axis.values[first : first + step], dtype="<f8").data)
    return {name: digest.hexdigest() for name, digest in digests.items()}


def check_same(stored: Any, identity: dict[str, str], task: Task, path: Path, netcdf_file: Path) -> list[str]:
    """Refuse the store of another sweep. Returns the reasons, if any, why its results would now come out otherwise."""
    if not isinstance(stored, dict):
        raise not_a_store(path, "sweep")
    differs = {name: stored.get(name) != identity[name] for name in _DIFFERENCES}
    if "later_fields" not in stored:
        differs["case"] &= stored.get("case") != identity["case_in_first_form"]
    is_older = "plant_fields" not in stored
    read_anew = is_older and differs["case"] and _is_read_anew(netcdf_file, task, _fields_read_anew)
    source = lineage_of(task.case).source
    may_be_acdc = is_older and differs["case"] and not read_anew and source is not None and source.format == "matpower"
    limited_anew = may_be_acdc and _is_read_anew(netcdf_file, task, _limits_read_anew)
    later_differ = any(stored[name] != identity[name] for name in _LATER_FIELDS if name in stored)
    differs["case"] = later_differ or (differs["case"] and not read_anew and not limited_anew)
    if differences := [text for name, text in _DIFFERENCES.items() if differs[name]]:
        raise CaseError(
            f"{path} holds a sweep made from {' and '.join(differences)}; choose another store, or delete it"
        )
    if read_anew:  # a source's EMF follows its impedance
        of_strength = _rests_on_strength(task) or any(path.startswith("source.") for path in task.outputs)
    else:
        of_strength = is_older and _rests_on_strength(task) and _is_judged_anew(task.case)
    of_limits = "limit_fields" not in stored and _rests_on_limits(task)
    of_controls = "control_fields" not in stored and _rests_on_controls(task)
    return [
        reason
        for reason, holds in zip(OUTDATED, (of_strength, of_limits, of_controls, limited_anew), strict=True)
        if holds
    ]


def _rests_on_controls(task: Task) -> bool:
    tables = tables_of(task.case)
    controls = {"transformer": ("q_low_mvar", "serves", "p_low_mw"), "shunt": FOLLOWED, "area": ("slack_bus",)}
    controls["lcc"] = ("vd_switch_kv",)
    has_control = any(tables[name].given(field).any() for name, fields in controls.items() for field in fields)
    return bool(tables["lcc"]["xcap_ohm"].any() or (task.options.adjust and has_control))


def _rests_on_limits(task: Task) -> bool:
    tables = tables_of(task.case)
    machines, branches = tables["generator"], (tables["line"], tables["transformer"])
    is_limited = (machines["slack_share"] > 0) & (machines.given("p_min_mw") | machines.given("p_max_mw"))
    by_current = any((table["rating_of"] == "current").any() for table in branches)
    has_loading = any(path.endswith(".loading_percent") for path in task.outputs)
    return bool((task.options.limits and is_limited.any()) or (by_current and has_loading))


def _is_read_anew(netcdf_file: Path, task: Task, may_differ: Callable[[str, Any, Any], tuple[str, ...]]) -> bool:
    """Whether an older store's case differs only by fields that readers now take otherwise."""
    import h5py

    now = task.case.to_dict()
    try:
        check_sound(netcdf_file, "sweep")
        with h5py.File(netcdf_file, "r") as file:
            then = json.loads(file.attrs["case"])
        for data in (then, now):
            _pop_later_fields(data)
            _to_first_form(data, task.options.limits)
        for table in ("generator", "source", "vsc"):
            for old, new in zip(then.get(table, ()), now.get(table, ()), strict=True):
                for name in may_differ(table, old, new):
                    old.pop(name, None)
                    new.pop(name, None)
    except (CaseError, *DAMAGE_ERRORS):
        return False
    return bool(then == now)


def _fields_read_anew(table: str, old: dict[str, Any], new: dict[str, Any]) -> tuple[str, ...]:
    """The fields in which two readings of one element may differ. None of them changes its power flow."""
    if table == "generator":
        was_default = "x_subtransient_pu" not in old and new.get("x_subtransient_pu", 1) > 0.8  # a ZX of 1, tapped
        return ("x_subtransient_pu", "r_subtransient_pu") if was_default or old["id"].startswith("ext_grid_") else ()
    if table == "source":  # pandapower's, at its least short-circuit power
        held_v_pu = old.get("e_pu") if old.get("x_pu") == 0 else old.get("bus_v_pu")
        is_weaker = new.get("sc_mva", np.nan) <= old.get("sc_mva", np.inf)
        same = old["id"].isdecimal() and is_weaker and held_v_pu == new.get("bus_v_pu", np.nan)
        return ("sc_mva", "z_deg", "x_pu", "e_pu", "bus_v_pu") if same else ()
    amperes = 1e3 * old.get("i_max_ka", 0)
    mva = np.sqrt(3) * old.get("i_max_ka", 0) * old.get("converter_kv", 0)
    was_placeholder = {
        "rated_mva": is_placeholder(old.get("rated_mva", 0)),
        "i_max_ka": is_placeholder(round(amperes, 3)) or round(mva) >= 9900,
    }
    return tuple(name for name, was in was_placeholder.items() if was and name not in new)


def _limits_read_anew(table: str, old: dict[str, Any], new: dict[str, Any]) -> tuple[str, ...]:
    """PowerModelsACDC raises Imax to the rating, bounds the Q that is absorbed, and lets an LCC supply none."""
    is_raised = old.get("i_max_ka", np.inf) < new.get("i_max_ka", 0)
    is_mirrored = [old.get(name) for name in _Q_RANGE] == [-new.get(name, np.nan) for name in _Q_RANGE[::-1]]
    only_absorbs = new.get("q_max_mvar") == 0 < old.get("q_max_mvar", 0)
    limits = ("i_max_ka",) * is_raised + _Q_RANGE * (is_mirrored or only_absorbs)
    return _fields_read_anew(table, old, new) + limits * (table == "vsc")


def _rests_on_strength(task: Task) -> bool:
    return task.options.subtransient or any(
        path.rpartition(".")[2] in INDICES or path.startswith(("interaction.", "hpvif.")) for path in task.outputs
    )


def _is_judged_anew(case: Case) -> bool:
    """Whether the case has plants, a step-up beside an assumed X″, or what may make a station."""
    tables = tables_of(case)
    machines, lines = tables["generator"], tables["line"]
    return bool(
        (machines["kind"] != "synchronous").any()
        or machines["x_step_up_pu"].any()
        or (tables["load"]["kind"] != "load").any()
        or len(tables["lcc"]) + len(tables["vsc"]) > 1
        or (is_short_line(lines["x_pu"], case.base_mva) | (lines["x_ohm"] == 0)).any()
    )
