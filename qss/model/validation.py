"""The checks that a case passes before any solver sees it. All faults are reported together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.errors import suggest
from qss.model.schema import CORRECTION_FIELDS, FOLLOWED
from qss.model.table import Table, outside

Mask = NDArray[np.bool_]
References = Mapping[tuple[str, str], NDArray[np.int64]]

_SUGGESTIONS = 50  # a nearest-id search for each of thousands of faults would take minutes
_IMPEDANCE_FORMS = (
    ("r_ohm", "x_ohm"),
    ("r_pu", "x_pu"),
    ("z_pu",),
    ("sc_mva",),
    ("length_km", "r_ohm_per_km", "x_ohm_per_km", "b_us_per_km"),
)
_DROOP_FIELDS = ("q_min_mvar", "q_max_mvar", "v_min_pu", "v_low_pu", "v_high_pu", "v_max_pu")


class _Check:
    """One table under test, and the faults found so far."""

    def __init__(self, table: Table, tables: Mapping[str, Table], references: References) -> None:
        self.table, self.tables, self.references = table, tables, references
        self.given = table.given
        self.faults: list[str] = []

    def fault(self, rows: Mask, message: str | Callable[[int], str]) -> None:
        table = self.table
        for row in np.flatnonzero(rows).tolist():
            line = "" if table.lines is None else f"line {table.lines[row]}: "
            self.faults.append(f"{line}{table.label(row)}: {message(row) if callable(message) else message}")

    def need(self, rows: Mask, names: Iterable[str], because: str) -> None:
        for name in names:
            self.fault(rows & ~self.given(name), f"{name} is missing; {because} needs it")

    def exclusive(self, one: str, other: str, required: Mask | bool) -> None:
        has_one, has_other = self.given(one), self.given(other)
        self.fault(has_one & has_other, f"both {one} and {other} are given; remove one, or set it to None")
        self.fault(required & ~has_one & ~has_other, f"give {one} or {other}")

    def rows(self, reference: str) -> NDArray[np.int64]:
        return self.references[self.table.spec.name, reference]

    def through(self, reference: str, name: str) -> NDArray[Any]:
        """A numeric column of the referenced table; NaN where the reference leads nowhere."""
        target = self.tables[self.table.spec.fields[reference].target]
        return np.append(target[name], np.nan)[self.rows(reference)]

    def need_kv(self, rows: Mask, reference: str, because: str) -> None:
        unknown = np.isnan(self.through(reference, "kv")) & (self.rows(reference) >= 0)
        self.fault(rows & unknown, f"{because} needs the kv of its {reference}; give that bus a kv")


def find_faults(
    tables: Mapping[str, Table], references: References, changed: Mapping[str, Iterable[str]] | None = None
) -> list[str]:
    """Every fault of a case, or those that changing some fields of a sound one can bring."""
    faults: list[str] = []
    for name, table in tables.items():
        looks_at_change = changed is None or not changed.keys().isdisjoint({name, *table.spec.targets})
        if len(table) and looks_at_change:
            check = _Check(table, tables, references)
            if changed is None:
                _ids(check)
            for field in table.spec.fields if changed is None else changed.get(name, ()):
                _field(check, field)
            _ascending(check)
            if name in _RULES:
                with np.errstate(all="ignore"):  # the values may be faulty themselves
                    _RULES[name](check)
            faults += check.faults
    return faults


def _ids(check: _Check) -> None:
    table = check.table
    check.fault(table.ids == "", "the id is empty; give it one")
    if len(set(table.ids.tolist())) < len(table):
        first: dict[str, int] = {}
        again = [first.setdefault(element_id, row) != row for row, element_id in enumerate(table.ids)]
        check.fault(np.array(again), "the id is used twice; give each element its own")


def _field(check: _Check, name: str) -> None:
    field, column = check.table.spec.fields[name], check.table[name]
    if field.required:
        check.fault(~check.given(name), f"{name} is missing; add it")
    if field.kind == "number":
        check.fault(outside(field, column), lambda row: field.complaint(column[row]))
    elif field.kind == "numbers":
        unusable = [value is not None and not (value and np.isfinite(value).all()) for value in column]
        check.fault(np.array(unusable), f"{name} must be a list of finite numbers")
    elif field.kind == "choice":
        for value in set(column.tolist()) - {None, *field.choices}:
            check.fault(column == value, f"{name} is {value!r}; {suggest(value, field.choices)}")
    elif field.kind == "reference":

        def missing(row: int) -> str:
            ids = check.tables[field.target].ids
            remedy = suggest(column[row], ids) if len(check.faults) < _SUGGESTIONS else "add it"
            return f"{name} is {column[row]!r}, but there is no such {field.target}; {remedy}"

        check.fault(check.given(name) & (check.rows(name) < 0), missing)


def _ascending(check: _Check) -> None:
    table = check.table
    for chain in table.spec.ascending:
        for low, high in combinations(chain, 2):
            for row in np.flatnonzero(table[low] > table[high]):
                values = f"{low} ({table[low][row]:g}) is above {high} ({table[high][row]:g})"
                check.fault(np.arange(len(table)) == row, f"{values}; swap or correct them")


def _impedance(check: _Check, bus: str) -> Mask:
    """Exactly one form of impedance. Returns the rows that give it in ohms."""
    forms = [form for form in _IMPEDANCE_FORMS if form[0] in check.table.spec.fields]
    given = {name: check.given(name) for form in forms for name in form}
    used = [np.any([given[name] for name in form], axis=0) for form in forms]
    count = np.sum(used, axis=0)

    def clash(row: int) -> str:
        names = ["+".join(name for name in form if given[name][row]) for form in forms]
        return f"the impedance is given as {' and as '.join(filter(None, names))}; keep one form"

    check.fault(count > 1, clash)
    check.fault(count == 0, "the impedance is missing; give x_pu, x_ohm or another form (x_pu = 0 for none)")
    polar = given["z_pu"] | given["sc_mva"]
    check.need(polar & (count == 1), ["z_deg"], "an impedance given by z_pu or sc_mva")
    check.fault(check.given("z_deg") & ~polar & (count == 1), "z_deg goes with z_pu or sc_mva; remove it")
    in_ohms = used[0] | used[-1] if "length_km" in given else used[0]
    check.need_kv(in_ohms, bus, "an impedance in ohms")
    if "length_km" in given:
        check.need(used[-1] & (count == 1), ["length_km", "x_ohm_per_km"], "an impedance given per km")
    return in_ohms


def _source(check: _Check) -> None:
    _impedance(check, "bus")
    check.exclusive("e_pu", "bus_v_pu", required=True)
    for name in ("x_ohm", "x_pu"):  # a reduced grid can have a negative resistance
        check.fault(check.table[name] < 0, f"{name} is negative, expected at least 0")


def _distinct_ends(check: _Check) -> None:
    start, end = check.rows("from_bus"), check.rows("to_bus")
    check.fault((start == end) & (start >= 0), "from_bus and to_bus are the same bus; correct one")


def _line(check: _Check) -> None:
    _distinct_ends(check)
    in_ohms = _impedance(check, "from_bus")
    from_kv, to_kv = check.through("from_bus", "kv"), check.through("to_bus", "kv")
    differ = np.abs(from_kv - to_kv) > 1e-6 * from_kv
    check.fault(in_ohms & differ, "from_bus and to_bus differ in kv; use a transformer, or x_pu")


def _voltage_band(check: _Check) -> None:
    check.need(check.given("regulated_bus"), ["v_low_pu", "v_high_pu"], "regulated_bus")


def _transformer(check: _Check) -> None:
    _distinct_ends(check)
    _voltage_band(check)
    for band in (("p_low_mw", "p_high_mw"), ("q_low_mvar", "q_high_mvar")):
        check.need(check.given(band[0]) | check.given(band[1]), band, "a band")
    for one, other in combinations(("regulated_bus", "q_low_mvar", "serves", "p_low_mw"), 2):
        check.exclusive(one, other, required=False)
    has_ratios = check.given("correction_ratios")
    has_factors = check.given("correction_factors")
    corrected = has_ratios | has_factors | check.given("correction_factors_imag")
    check.need(corrected, CORRECTION_FIELDS[:2], "an impedance correction")
    columns = [check.table[name] for name in CORRECTION_FIELDS]
    complaints = np.full(len(check.table), "", dtype=object)
    for row in np.flatnonzero(has_ratios & has_factors):
        complaints[row] = _correction_complaint(*(column[row] for column in columns))
    check.fault(complaints != "", lambda row: complaints[row])


def _correction_complaint(ratios: Sequence[float], real: Sequence[float], imag: Sequence[float] | None) -> str:
    """What is wrong with one transformer's correction table; empty if nothing is."""
    imag = [0.0] * len(ratios) if imag is None else imag
    if len(ratios) < 2:
        return "correction_ratios needs at least 2 values; for a fixed factor, scale r_pu and x_pu"
    for name, values in zip(CORRECTION_FIELDS[1:], (real, imag), strict=True):
        if len(values) != len(ratios):
            return f"correction_ratios has {len(ratios)} values, but {name} has {len(values)}; give one for each"
    for low, high in pairwise(ratios):
        if high <= low:
            return f"correction_ratios has {high:g} after {low:g}; each must be above the one before"
    for (low, high), (start, end) in zip(pairwise(ratios), pairwise(map(complex, real, imag)), strict=True):
        turn = start * end.conjugate()
        if turn.imag == 0 and turn.real <= 0:  # an end is 0, or the two lie on opposite sides of it
            return f"correction_factors reach 0 between the ratios {low:g} and {high:g}; a factor is never 0"
    return ""


def _generator(check: _Check) -> None:
    table = check.table
    check.fault(table["slack"] & (table["control"] == "q"), 'a slack holds voltage; set control = "voltage"')


def _shunt(check: _Check) -> None:
    check.exclusive("q_mvar", "compensates", required=check.table["p_mw"] == 0)
    _voltage_band(check)
    lcc = check.rows("compensates")
    lcc_bus = np.append(check.references["lcc", "bus"], -1)[lcc]
    elsewhere = (lcc_bus >= 0) & (check.rows("bus") >= 0) & (lcc_bus != check.rows("bus"))
    check.fault(elsewhere, "compensates an LCC on another bus; put both on one bus")
    twice = (lcc >= 0) & (np.bincount(lcc + 1)[lcc + 1] > 1)
    check.fault(twice, "another shunt compensates the same LCC; give one of them a q_mvar instead")
    for one, other in combinations(("regulated_bus", *FOLLOWED), 2):
        check.exclusive(one, other, required=False)
    follows = np.any([check.given(name) for name in FOLLOWED], axis=0)
    check.need(follows, ["follow_low_pu", "follow_high_pu", "q_mvar"], "a shunt that follows a device")
    check.fault(check.rows("follows_shunt") == np.arange(len(check.table)), "it follows itself; name another shunt")
    switched = check.given("regulated_bus") | follows
    check.need(switched & ~check.given("levels_mvar"), ["q_min_mvar", "q_max_mvar"], "a continuous shunt")
    check.fault(
        check.given("regulated_bus") & check.given("compensates"),
        "both regulated_bus and compensates are given; remove one",
    )


def _lcc(check: _Check) -> None:
    table, given = check.table, check.given
    alone, inverter = ~given("dc_bus"), table["role"] == "inverter"
    check.exclusive("id_ka", "p_mw", required=alone)
    check.need(alone & inverter, ["gamma_deg"], "an inverter without dc_bus")
    check.need(alone & (table["role"] == "rectifier"), ["alpha_deg"], "a rectifier without dc_bus")
    check.fault(inverter & (table["p_mw"] < 0), "p_mw is negative, but an inverter feeds the AC grid; change one")
    angle = np.where(inverter, given("gamma_deg"), given("alpha_deg"))
    holds = given("id_ka") | given("p_mw") | angle | given("vd_kv")
    check.fault(~alone & ~holds, "it holds nothing; give id_ka, p_mw, vd_kv, or the angle of its role")
    check.fault(alone & given("order_dc_bus"), "order_dc_bus needs dc_bus; remove it")


def _vsc(check: _Check) -> None:
    table, given = check.table, check.given
    dc_control, ac_control = table["dc_control"], table["ac_control"]
    for mode, names in (("voltage", ["dc_bus", "vd_kv"]), ("droop", ["dc_bus", "vd_kv", "droop_mw_per_kv"])):
        check.need(dc_control == mode, names, f'dc_control = "{mode}"')
    check.fault((dc_control == "slack") & (ac_control != "voltage"), 'a slack needs ac_control = "voltage"')
    droop = ac_control == "droop"
    check.need(droop, _DROOP_FIELDS, 'ac_control = "droop"')
    for low, high in (("v_min_pu", "v_low_pu"), ("v_high_pu", "v_max_pu")):
        check.fault(droop & (table[low] == table[high]), f"{low} equals {high}; a droop needs a slope")
    outside = (table["q_mvar"] < table["q_min_mvar"]) | (table["q_mvar"] > table["q_max_mvar"])
    check.fault(droop & outside, "q_mvar lies outside q_min_mvar to q_max_mvar; a droop needs it between them")
    fixed_factor = ac_control == "power_factor"
    check.need(fixed_factor, ["power_factor"], 'ac_control = "power_factor"')
    check.fault(fixed_factor & (table["power_factor"] == 0), 'power_factor is 0; use ac_control = "q"')
    check.need(given("x_subtransient_pu") & ~given("i_max_ka"), ["rated_mva"], "x_subtransient_pu")
    by_current = given("i_max_ka")
    for name in ("loss_kv", "loss_rectifier_ohm", "loss_inverter_ohm"):
        by_current = by_current | (table[name] > 0)
    check.need_kv(by_current & ~given("converter_kv"), "bus", "a loss or limit that depends on current")
    for name in ("loss_dc_kv", "loss_dc_ohm", "loss_dc_us"):
        check.need(table[name] > 0, ["dc_bus"], name)


def _induction_machine(check: _Check) -> None:
    check.need_kv(check.given("rated_kv"), "bus", "rated_kv")


def _series_facts(check: _Check) -> None:
    _distinct_ends(check)
    vsc, vscs = check.rows("shunt_vsc"), check.tables["vsc"]
    is_statcom = (vscs["dc_control"] == "power") & (vscs["p_side"] == "ac") & ~vscs.given("dc_bus")
    bus = np.append(np.where(is_statcom & ~vscs.given("x_subtransient_pu"), check.references["vsc", "bus"], -2), -1)[
        vsc
    ]
    check.fault(
        (vsc >= 0) & (bus != check.rows("from_bus")), "shunt_vsc is no STATCOM on from_bus; name one, or unset it"
    )


def _area(check: _Check) -> None:
    check.need(check.given("slack_bus"), ["export_mw"], "slack_bus")


def _dc_line(check: _Check) -> None:
    _distinct_ends(check)
    differ = np.abs(check.through("from_bus", "poles") - check.through("to_bus", "poles")) > 0
    check.fault(differ, "from_bus and to_bus differ in poles; make them equal")


_RULES: dict[str, Callable[[_Check], None]] = {
    "source": _source,
    "generator": _generator,
    "line": _line,
    "transformer": _transformer,
    "shunt": _shunt,
    "lcc": _lcc,
    "vsc": _vsc,
    "dc_line": _dc_line,
    "induction_machine": _induction_machine,
    "series_facts": _series_facts,
    "area": _area,
}
