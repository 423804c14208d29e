"""Two and three-winding transformers, brought to per unit of the system base and the buses' voltages.

The circuit is bus I, t1∠ANG1 : 1, Z, 1 : t2, bus J, with the magnetising branch at bus I. Z lies between
the ideal ratios, so a winding's nominal voltage enters through t and Z needs no scaling of its own.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qss.formats.raw.draft import Draft
from qss.formats.raw.layouts import Record
from qss.formats.raw.taps import Winding, control

_PAIRS = ("1-2", "2-3", "3-1")
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # by STAT


class _Correction(NamedTuple):
    """The factor on an impedance as stored, and the points of its table, which goes by ratio or by angle."""

    stored: complex = 1
    places: tuple[float, ...] = ()
    factors: tuple[complex, ...] = ()
    by_angle: bool = False


def add_transformers(draft: Draft) -> None:
    tables = {table["I"]: table.parts for table in draft.records["impedance correction"] if table.parts}
    for unit in draft.records["transformer"]:
        ends = "IJK" if unit["K"] else "IJ"
        name = draft.new_id("transformer", unit, *(unit[end] for end in ends), unit["CKT"])
        if unit["K"] and None in (unit.parts[0]["X2-3"], unit.parts[0]["X3-1"]):
            problem = "transformer impedance: X2-3 or X3-1 is missing, expected both as K is not 0"
            draft.fault(unit.parts[0], f"{problem}; complete the line")
            continue
        windings = [_winding(draft, unit, end, line) for end, line in zip(ends, unit.parts[1:], strict=True)]
        corrections = [_correction(draft, name, winding, tables) for winding in windings]
        magnetising = _magnetising(draft, unit, name, windings[0])
        if unit["K"]:
            _add_star(draft, unit, name, windings, corrections, magnetising)
            continue
        if unit["STAT"] > 1:
            draft.fault(unit, f"STAT is {unit['STAT']}, expected 0 or 1 for two windings")
        draft.add(
            "transformer",
            name,
            unit,
            to_bus=windings[1].bus,
            ratio_to=windings[1].ratio,
            outage_group=draft.outage_group(unit),
            in_service=unit["STAT"] == 1,
            **_branch(draft, unit, name, windings[0], _impedance(draft, unit, "1-2"), corrections[0]),
            **magnetising,
        )


def _add_star(
    draft: Draft,
    unit: Record,
    name: str,
    windings: list[Winding],
    corrections: list[_Correction],
    magnetising: dict[str, float],
) -> None:
    star, stored = f"{name}-star", unit.parts[0]
    v_pu = stored["VMSTAR"] if stored["VMSTAR"] > 0 else None
    place = draft.area_and_zone(unit["I"])
    draft.add("bus", star, unit, v_pu=v_pu, angle_deg=stored["ANSTAR"], in_service=unit["STAT"] != 0, **place)
    pairs = [_impedance(draft, unit, pair) for pair in _PAIRS]
    uncorrected = [_Correction()] * len(windings)
    if unit["ZCOD"] and corrections != uncorrected:
        # A pair's factor enters all three arms, so no arm's table can stand for it.
        message = "with ZCOD 1, TAB1, TAB2 and TAB3 are taken to correct Z1-2, Z2-3 and Z3-1"
        draft.note(unit, name, f"{message}; the factors stay those of the stored taps")
        pairs = [z * correction.stored for z, correction in zip(pairs, corrections, strict=True)]
        corrections = uncorrected
    for n, (winding, correction) in enumerate(zip(windings, corrections, strict=True), start=1):
        arm = sum(pairs) / 2 - pairs[n % 3]  # less the pair that this winding is not part of
        if abs(arm) < 1e-12 * max(map(abs, pairs)):
            arm = 0j  # rounding must not turn a zero arm into a huge admittance
        draft.add(
            "transformer",
            f"{name}-w{n}",
            unit,
            to_bus=star,
            outage_group=name,
            in_service=unit["STAT"] != 0 and _WINDING_OUT.get(unit["STAT"]) != n,
            **_branch(draft, unit, f"{name}-w{n}", winding, arm, correction),
            **(magnetising if n == 1 else {}),
        )


def _branch(
    draft: Draft, unit: Record, name: str, winding: Winding, z_pu: complex, correction: _Correction
) -> dict[str, Any]:
    z_pu *= correction.stored
    controls = control(draft, unit, name, winding)
    is_fixed = correction.by_angle and "p_low_mw" not in controls
    return {
        "name": unit["NAME"],
        "from_bus": winding.bus,
        "r_pu": z_pu.real,
        "x_pu": z_pu.imag,
        "ratio": winding.ratio,
        "shift_deg": winding.record["ANG"],
        **draft.ratings(winding.record, name, "XFRRAT"),
        **controls,
        **({} if is_fixed else _correction_fields(correction)),
    }


def _winding(draft: Draft, unit: Record, end: str, line: Record) -> Winding:
    bus, kv, code = draft.bus(unit, end), draft.kv(unit[end]), unit["CW"]
    uses_nominal = code == 3 or (unit["CM"] == 2 and end == "I")
    if not kv and unit[end] in draft.buses and (code == 2 or (uses_nominal and line["NOMV"])):
        draft.fault(unit, f"CW {code} with CM {unit['CM']} needs the base kV of bus {bus}; give its BASKV")
    kv = kv or 1.0
    nominal_ratio = line["NOMV"] / kv or 1.0
    per_unit = {1: 1.0, 2: 1 / kv, 3: nominal_ratio}[code]
    if line["WINDV"] == 0:
        draft.note(line, bus, "a winding's ratio WINDV is 0; its default is used, which is the nominal ratio")
    default = kv if code == 2 else 1.0
    return Winding(line, bus, (line["WINDV"] or default) * per_unit, per_unit, nominal_ratio)


def _impedance(draft: Draft, unit: Record, pair: str) -> complex:
    line = unit.parts[0]
    r, x, own_mva = line[f"R{pair}"], line[f"X{pair}"], line[f"SBASE{pair}"] or draft.base_mva
    if unit["CZ"] == 3:
        r /= 1e6 * own_mva
        if abs(r) > abs(x):
            problem = f"X{pair} is {x:g}, expected at least the {r:g} pu of the load loss R{pair}"
            draft.fault(line, f"{problem}; with CZ 3 they are |Z| in pu and a loss in W")
        x = math.copysign(math.sqrt(max(x**2 - r**2, 0.0)), x)
    return complex(r, x) * (1 if unit["CZ"] == 1 else draft.base_mva / own_mva)


def _magnetising(draft: Draft, unit: Record, name: str, winding: Winding) -> dict[str, float]:
    g, b = unit["MAG1"], unit["MAG2"]
    if unit["CM"] == 2:
        own_mva = unit.parts[0]["SBASE1-2"] or draft.base_mva
        g /= 1e6 * own_mva
        if abs(b) < g:  # common where only the loss is known
            draft.note(unit, name, "the exciting current MAG2 is below the no-load loss; only the loss counts")
        scale = own_mva / draft.base_mva / winding.nominal_ratio**2
        g, b = g * scale, 0 - math.sqrt(max(b**2 - g**2, 0.0)) * scale
    elif b > 0:
        draft.note(unit, name, "MAG2 is capacitive, so perhaps line charging; all of it is placed at winding 1")
    return {"g_from_pu": g, "b_from_pu": b}


def _correction(draft: Draft, name: str, winding: Winding, tables: dict[int, list[Record]]) -> _Correction:
    """Beyond its ends a table is flat."""
    line = winding.record
    if not line["TAB"]:
        return _Correction()
    if (points := tables.get(line["TAB"])) is None:
        draft.note(line, name, "the impedance correction table TAB is not in the file; none is applied")
        return _Correction()
    places = tuple(point["T"] for point in points)
    if falling := [after for before, after in pairwise(places) if after <= before]:
        problem = f"impedance correction: T is {falling[0]:g}, expected rising values in table {line['TAB']}"
        draft.fault(line, f"{problem}; sort the points from line {points[0].line} on")
        return _Correction()
    factors = tuple(complex(point["RE"], point["IM"]) for point in points)
    by_angle = places[0] < 0.5 or places[-1] > 1.5  # the format has no flag for this
    stored = complex(np.interp(line["ANG"] if by_angle else winding.ratio, places, factors))
    if len(points) == 1:
        return _Correction(stored)
    if any((factor * stored.conjugate()).real <= 0 for factor in factors):
        draft.note(line, name, "the impedance correction table changes sign, so the stored tap's factor stays")
        return _Correction(stored)
    return _Correction(stored, places, factors, by_angle)


def _correction_fields(correction: _Correction) -> dict[str, Any]:
    """`r_pu` and `x_pu` hold the stored tap's factor, so the table is given relative to that."""
    if not correction.places:
        return {}
    relative = [factor / correction.stored for factor in correction.factors]
    imaginary = [factor.imag for factor in relative]
    return {
        "correction_by": "shift" if correction.by_angle else "ratio",
        "correction_ratios": correction.places,
        "correction_factors": [factor.real for factor in relative],
        "correction_factors_imag": imaginary if any(imaginary) else None,
    }
