"""Every table and field of a case, declared once.

Validation, `with_values` and `sweep` paths, the writer and the format's reference page follow from here.
"""

from typing import Any

from qss.model.fields import Field, TableSpec

FORMAT_VERSION = 1
# On 100 MVA. `shares_regulation` applies to a switch, and to a short line whose neighbours are so much longer.
SWITCH_PU, SHORT_LINE_PU, TIE_CONTRAST = 1e-4, 5e-4, 20
ASSUMED_X_PU = 0.2  # for a generator's X″ that is unset
V_RANGE_PU = (0.9, 1.1)  # for a bus that states no limits
FOLLOWED = ("follows_bus", "follows_vsc", "follows_shunt")  # what a shunt may be switched for, besides a voltage
CORRECTION_FIELDS = ("correction_ratios", "correction_factors", "correction_factors_imag")  # of a transformer


def is_short_line(z_pu: Any, base_mva: float) -> Any:
    """Whether `shares_regulation` may apply to lines with these impedances on `base_mva`."""
    return abs(z_pu) * (100 / base_mva) <= SHORT_LINE_PU * (1 + 1e-9)  # a change of base must not decide it


def is_all_nines(rating: Any) -> Any:
    """Whether ratings are 9999, 99999 or 999999, with or without decimals."""
    return sum((rating >= top - 1) & (rating < top) for top in (1e4, 1e5, 1e6)) > 0


def is_placeholder(rating: Any) -> Any:
    """Whether a plant's or a converter's ratings in MW or MVA are what files write for "none"."""
    return is_all_nines(rating) | (rating >= 1e5)


def _ref(name: str, meaning: str, target: str = "bus", required: bool = False) -> Field:
    return Field(name, meaning, "reference", target=target, required=required)


def _choice(name: str, meaning: str, *choices: str, **options: Any) -> Field:
    return Field(name, meaning, "choice", choices=choices, **options)


_BUS = _ref("bus", "The AC bus it is connected to.", required=True)
_ENDS = (_ref("from_bus", "One end.", required=True), _ref("to_bus", "The other end.", required=True))
_DC_BUS = _ref("dc_bus", "The DC bus it is connected to.", "dc_bus", required=True)
_DC_TERMINAL = _ref("dc_bus", "Its DC bus. Unset: it stands alone, its far end outside the case.", "dc_bus")
_IMPEDANCE = (
    Field("r_ohm", "Resistance; with `x_ohm`."),
    Field("x_ohm", "Reactance; with `r_ohm`."),
    Field("r_pu", "Resistance on `base_mva`; with `x_pu`."),
    Field("x_pu", "Reactance on `base_mva`; with `r_pu`."),
    Field("z_pu", "Size of the impedance on `base_mva`; with `z_deg`.", at_least=0),
    Field("sc_mva", "Short-circuit power through the impedance at 1 pu; with `z_deg`.", above=0),
    Field("z_deg", "Angle of the impedance.", at_least=-90, at_most=90),
)
_BRANCH_SHUNTS = (
    Field("g_pu", "Shunt conductance, half at each end of the impedance.", default=0),
    Field("b_pu", "Charging susceptance, half at each end of the impedance.", default=0),
    Field("g_from_pu", "Conductance at `from_bus`, switched with the branch.", default=0),
    Field("b_from_pu", "Susceptance at `from_bus`, switched with the branch; a reactor is negative.", default=0),
    Field("g_to_pu", "Conductance at `to_bus`, switched with the branch.", default=0),
    Field("b_to_pu", "Susceptance at `to_bus`, switched with the branch.", default=0),
    Field("rated_mva", "Thermal rating, for `loading_percent`. Unset: `emergency_mva`.", above=0),
    Field("emergency_mva", "The rating that counts after an outage. Unset: `rated_mva`.", above=0),
    _choice(
        "rating_of",
        "Whether the ratings limit the apparent power, or the current that gives this power at 1 pu.",
        *("power", "current"),
        default="power",
    ),
    Field("outage_group", "Branches with the same text here trip as one, as the windings of a transformer do.", "text"),
)
_VOLTAGE_CONTROL = (
    Field("v_pu", "Voltage set-point.", default=1, above=0),
    _ref("regulated_bus", "The bus whose voltage it holds. Unset: its own."),
    Field("q_share", "Weight among the devices that hold one bus. Unset: its rating.", above=0),
    Field("q_min_mvar", "Lower reactive limit. Unset: none."),
    Field("q_max_mvar", "Upper reactive limit. Unset: none."),
)
_VOLTAGE_BAND = (
    Field("v_low_pu", "Bottom of the band that `adjust=True` keeps the regulated bus in.", above=0),
    Field("v_high_pu", "Top of that band.", above=0),
)
_PLANT = (
    Field("p_max_mw", "Most active power. It is the rating of an inverter-based plant; 9999 counts as unset."),
    Field("fuel", "Free text, such as `wind`.", "text"),
    _ref("connection_bus", "Where the strength of the grid is judged for a grid-following plant. Unset: at `bus`."),
)
_REGIONS = (
    Field("area", "The id of its area. Unset: that of its bus.", "text"),
    Field("zone", "The number or name of its zone. Unset: that of its bus.", "text"),
)
_Q_RANGE = ("q_min_mvar", "q_max_mvar")
_BAND = ("v_low_pu", "v_high_pu")

BUS = TableSpec(
    "bus",
    "An AC bus.",
    (
        Field("kv", "Nominal line-to-line voltage. Unset: kV and kA are unknown there.", above=0),
        Field("v_pu", "Stored voltage, used only as a start.", above=0),
        Field("angle_deg", "Stored angle, used only as a start."),
        Field("v_min_pu", f"A screening reports a voltage below this. Unset: {V_RANGE_PU[0]}.", at_least=0),
        Field("v_max_pu", f"A screening reports a voltage above this. Unset: {V_RANGE_PU[1]}.", above=0),
        Field("area", "The id of its area, which needs no row in `area`.", "text"),
        Field("zone", "The number or name of its zone.", "text"),
    ),
    ascending=(("v_min_pu", "v_max_pu"),),
)

SOURCE = TableSpec(
    "source",
    "An EMF behind an impedance: the rest of the grid. With `x_pu = 0` it is ideal.",
    (
        _BUS,
        *_IMPEDANCE,
        Field("e_pu", "The EMF. Give this or `bus_v_pu`.", above=0),
        Field("bus_v_pu", "The bus voltage for which the EMF is chosen.", above=0),
        Field("angle_deg", "Angle of the EMF, or with `bus_v_pu` of the bus.", default=0),
    ),
)

GENERATOR = TableSpec(
    "generator",
    "A synchronous machine or an inverter-based plant. A machine with `p_mw = 0` is a synchronous condenser.",
    (
        _BUS,
        Field("p_mw", "Active injection. A slack adds what its island lacks.", default=0),
        _choice("control", "Holds `v_pu`, or injects `q_mvar`.", "voltage", "q", default="voltage"),
        Field("q_mvar", "Reactive injection under `q` control; limits do not apply to it.", default=0),
        *_VOLTAGE_CONTROL,
        Field("slack", "Holds its bus's angle; its reactive limits do not apply.", "flag", default=False),
        Field("angle_deg", "The angle that a slack holds.", default=0),
        Field(
            "slack_share",
            "Above 0: its weight in a slack distributed over its island.",
            default=0,
            at_least=0,
        ),
        Field("rated_mva", "Machine base. Unset: `base_mva`, which X″ also stands on if this is 9999.", above=0),
        Field("x_subtransient_pu", f"X″ on `rated_mva`. Unset: {ASSUMED_X_PU}, with a warning when used.", above=0),
        Field("r_subtransient_pu", "Resistance in series with X″, on `rated_mva`.", default=0, at_least=0),
        Field("x_step_up_pu", "A step-up transformer that X″ does not include, on `rated_mva`.", default=0, at_least=0),
        _choice(
            "kind",
            "A grid-following plant adds no short-circuit power; the others stand behind X″. All flow alike.",
            *("synchronous", "grid_following", "grid_forming"),
            default="synchronous",
        ),
        Field("p_min_mw", "Least active power, for sharing the slack and making up an outage."),
        *_PLANT,
    ),
    ascending=(_Q_RANGE,),
)

LINE = TableSpec(
    "line",
    "An AC line or cable. Zero impedance makes it a bus coupler.",
    (
        *_ENDS,
        *_IMPEDANCE,
        Field("length_km", "Length, with the figures per km; gives the exact long-line π.", at_least=0),
        Field("r_ohm_per_km", "Series resistance.", at_least=0),
        Field("x_ohm_per_km", "Series reactance.", at_least=0),
        Field("b_us_per_km", "Charging susceptance.", at_least=0),
        *_BRANCH_SHUNTS,
        Field(
            "shares_regulation",
            "Whether the generators and VSCs that regulate its two ends act as one group, if it is a tie: at most "
            f"{SWITCH_PU:g} pu on 100 MVA, or at most {SHORT_LINE_PU:g} pu and {TIE_CONTRAST} times shorter than "
            "every branch beside it.",
            "flag",
            default=True,
        ),
    ),
)

TRANSFORMER = TableSpec(
    "transformer",
    "`from_bus`, an ideal `ratio`∠`shift_deg` : 1, the impedance, an ideal 1 : `ratio_to`, `to_bus`. "
    "Three windings are three of these around a star bus.",
    (
        *_ENDS,
        Field("r_pu", "Resistance on `base_mva`.", default=0),
        Field("x_pu", "Leakage reactance on `base_mva`.", required=True),
        Field("ratio", "Off-nominal ratio on the from side; this is the one a tap moves.", default=1, above=0),
        Field("ratio_to", "Off-nominal ratio on the to side.", default=1, above=0),
        Field("shift_deg", "Phase shift; positive makes `from_bus` lead.", default=0),
        *_BRANCH_SHUNTS,
        _ref("regulated_bus", "The bus that its tap regulates under `adjust=True`. Unset: a fixed tap."),
        _choice("regulated_side", "Where that bus lies. Unset: `to`, unless it is `from_bus`.", "from", "to"),
        *_VOLTAGE_BAND,
        Field("ratio_min", "Lowest ratio of the tap.", default=0.9, above=0),
        Field("ratio_max", "Highest ratio of the tap.", default=1.1, above=0),
        Field("ratio_step", "Step of the tap; 0 is continuous.", default=0, at_least=0),
        Field("q_low_mvar", "With the next: its tap keeps the Q into it at `from_bus` in this band instead."),
        Field("q_high_mvar", "Top of that band."),
        _ref("serves", "An LCC whose angle its tap keeps in range instead.", "lcc"),
        Field("p_low_mw", "With the next: `adjust=True` moves `shift_deg` to keep the P into it at `from_bus` here."),
        Field("p_high_mw", "Top of that band."),
        Field("shift_min_deg", "Lowest shift.", default=-180, at_least=-180, at_most=180),
        Field("shift_max_deg", "Highest shift.", default=180, at_least=-180, at_most=180),
        Field("shift_step_deg", "Step of the shift; 0 is continuous.", default=0, at_least=0),
        _choice(
            "correction_by", "Whether the next is of `ratio` or of `shift_deg`.", "ratio", "shift", default="ratio"
        ),
        Field("correction_ratios", "Rising values at which the impedance's factor is given.", "numbers"),
        Field(
            "correction_factors",
            "The factor on `r_pu` + j`x_pu` at each of those: linear between them, and constant beyond. Unset: 1.",
            "numbers",
        ),
        Field("correction_factors_imag", "The imaginary parts of those factors. Unset: 0.", "numbers"),
    ),
    ascending=(
        *(_BAND, ("ratio_min", "ratio_max"), ("shift_min_deg", "shift_max_deg")),
        *(("p_low_mw", "p_high_mw"), ("q_low_mvar", "q_high_mvar")),
    ),
)

LOAD = TableSpec(
    "load",
    "A load. It consumes the sum of three parts: constant power, current and impedance.",
    (
        _BUS,
        Field("p_mw", "Constant active power.", default=0),
        Field("q_mvar", "Constant reactive power.", default=0),
        Field("p_current_mw", "Active power at 1 pu that varies as V.", default=0),
        Field("q_current_mvar", "Reactive power at 1 pu that varies as V.", default=0),
        Field("p_impedance_mw", "Active power at 1 pu that varies as V².", default=0),
        Field("q_impedance_mvar", "Reactive power at 1 pu that varies as V².", default=0),
        _choice(
            "kind",
            "`grid_following` makes it a plant, which injects −`p_mw`.",
            "load",
            "grid_following",
            default="load",
        ),
        Field("rated_mva", "A plant's rating, where `p_max_mw` is unset.", above=0),
        *_PLANT,
        *_REGIONS,
    ),
)

SHUNT = TableSpec(
    "shunt",
    "A capacitor, filter or reactor.",
    (
        _BUS,
        Field("q_mvar", "Reactive power supplied at 1 pu. Give this or `compensates`."),
        _ref("compensates", "An LCC whose reactive power it supplies exactly at the operating point.", "lcc"),
        Field("p_mw", "Active power consumed at 1 pu.", default=0),
        _ref("regulated_bus", "The bus that it is switched for under `adjust=True`. Unset: a fixed shunt."),
        *_VOLTAGE_BAND,
        Field("levels_mvar", "The values it can be switched to. Unset: any within the next two.", "numbers"),
        Field("q_min_mvar", "Lowest value of a continuous shunt."),
        Field("q_max_mvar", "Highest value of a continuous shunt."),
        _ref("follows_bus", "In place of `regulated_bus`: it is switched for the Q of the generators on this bus."),
        _ref("follows_vsc", "Or for the Q of this VSC.", "vsc"),
        _ref("follows_shunt", "Or for the position of this switched shunt.", "shunt"),
        Field("follow_low_pu", "Bottom of the band for what it follows: 0 is that one's lower limit, 1 its upper."),
        Field("follow_high_pu", "Top of that band."),
    ),
    ascending=(_BAND, _Q_RANGE, ("follow_low_pu", "follow_high_pu")),
)

INDUCTION_MACHINE = TableSpec(
    "induction_machine",
    "An induction motor or generator at a constant power. Its Q follows from its circuit, whose figures are on "
    "`rated_mva` and `rated_kv`. It feeds no fault.",
    (
        _BUS,
        Field("p_mw", "Active power consumed; negative for a generator.", required=True),
        _choice("p_side", "Where `p_mw` is metered.", "electrical", "shaft", default="electrical"),
        Field("rated_mva", "Machine base.", required=True, above=0),
        Field("rated_kv", "Rated voltage. Unset: that of its bus.", above=0),
        Field("stator_r_pu", "Stator resistance.", default=0, at_least=0),
        Field("stator_x_pu", "Stator leakage reactance.", required=True, at_least=0),
        Field("magnetising_x_pu", "Magnetising reactance.", required=True, above=0),
        Field("rotor_r_pu", "Rotor resistance, at running speed.", required=True, above=0),
        Field("rotor_x_pu", "Rotor leakage reactance, at running speed.", required=True, above=0),
        *_REGIONS,
    ),
)

SERIES_FACTS = TableSpec(
    "series_facts",
    "The series converter of a unified power flow controller, which holds P and Q. It loses nothing, and joins no "
    "islands. Its shunt converter is a `vsc`; bypassed, or at a fixed impedance, it is a `line`.",
    (
        _ref("from_bus", "The sending bus, which has the shunt converter.", required=True),
        _ref("to_bus", "The terminal bus.", required=True),
        Field("p_mw", "Active power that arrives at `to_bus`.", required=True),
        Field("q_mvar", "Reactive power that arrives there.", default=0),
        _ref("shunt_vsc", "Its shunt converter, whose rating the power over the bridge then counts against.", "vsc"),
        Field("v_series_max_pu", "Rating: the largest voltage across it. Unset: none.", above=0),
        Field("rated_mva", "Rating: the largest current, as the power that it gives at 1 pu. Unset: none.", above=0),
        Field("bridge_max_mw", "Rating: the most power between its two converters. Unset: none.", above=0),
    ),
)

AREA = TableSpec(
    "area",
    "The buses and loads whose `area` is its id. Out of service, it scales nothing and holds nothing.",
    (
        Field(
            "load_scale", "Multiplies P and Q of every load and motor in it, but not of plants.", default=1, at_least=0
        ),
        Field("export_mw", "The net power over its borders that `adjust=True` holds. Unset: none."),
        Field("export_tolerance_mw", "How far off that may be.", default=0, at_least=0),
        _ref("slack_bus", "The bus whose generators move for that."),
    ),
)

LCC = TableSpec(
    "lcc",
    "A line-commutated converter. Alone, it holds its order and its angle. On a DC network it holds its "
    "order if it has one, else its angle, else `vd_kv`. The tap meets an angle given beside a networked order, "
    "and a `vd_kv` given beside a held angle.",
    (
        _BUS,
        _DC_TERMINAL,
        _choice("role", "Direction of power.", "inverter", "rectifier", required=True),
        Field("bridges", "Six-pulse bridges in series, in one pole.", required=True, at_least=1, whole=True),
        Field("valve_kv", "Valve-side voltage at 1 pu and tap 1.", required=True, above=0),
        Field("xc_ohm", "Commutating reactance of one bridge.", required=True, at_least=0),
        Field("rc_ohm", "Commutating resistance of one bridge.", default=0, at_least=0),
        Field("xcap_ohm", "Reactance of a commutating capacitor in series with one bridge.", default=0, at_least=0),
        Field("rated_mw", "Rated power, all poles together.", required=True, above=0),
        Field("rated_kv", "Rated DC voltage of one pole.", required=True, above=0),
        Field("id_ka", "Current order. Give this or `p_mw`.", at_least=0),
        Field("p_mw", "DC power order. Only its size counts for a rectifier; an inverter's is positive."),
        _ref("order_dc_bus", "Where a two-terminal link meters `p_mw`. Unset: at `dc_bus`.", "dc_bus"),
        Field(
            "margin_pu",
            "Share of the order given up when another takes it over.",
            default=0.1,
            at_least=0,
            below=1,
        ),
        Field("alpha_deg", "Firing angle of a rectifier.", at_least=0, below=90),
        Field("gamma_deg", "Extinction angle of an inverter.", at_least=0, below=90),
        Field("vd_kv", "DC voltage to hold, at one pole.", above=0),
        Field(
            "vd_switch_kv",
            "With the inverter's DC voltage below this, `adjust=True` makes `p_mw` the current `p_mw` / `rated_kv`.",
            above=0,
        ),
        Field("compounding_ohm", "Vd + `compounding_ohm`·Id is what is held at `vd_kv`.", default=0),
        Field("angle_min_deg", "Least α or γ on a DC network. Unset: 5 for α, 15 for γ.", at_least=0, below=90),
        Field(
            "angle_max_deg",
            "`adjust=True` taps to keep α or γ between the least and this.",
            at_least=0,
            at_most=90,
        ),
        Field("tap", "Transformer tap; a higher one lowers the valve voltage.", default=1, above=0),
        Field("tap_min", "Lowest tap. Unset: none.", above=0),
        Field("tap_max", "Highest tap. Unset: none.", above=0),
        Field("tap_step", "Step of the tap; 0 is continuous.", default=0, at_least=0),
        Field(
            "gamma_critical_deg",
            "Extinction angle at which commutation fails.",
            default=7,
            at_least=0,
            below=90,
        ),
    ),
    ascending=(("tap_min", "tap_max"),),
)

VSC = TableSpec(
    "vsc",
    "A voltage-source converter, with its station: `bus`, transformer, filter, reactor, converter. "
    "With `p_mw = 0` and no DC bus, a STATCOM.",
    (
        _BUS,
        _DC_TERMINAL,
        Field("rated_mva", "Rating at `bus`; it limits Q. Unset: none.", above=0),
        _choice(
            "dc_control",
            "Holds `p_mw`; holds `vd_kv`; follows a P–Vdc droop; or forms its AC island as the slack.",
            *("power", "voltage", "droop", "slack"),
            default="power",
        ),
        Field("p_mw", "Active power towards the AC grid; negative when rectifying.", default=0),
        _choice("p_side", "Where `p_mw` and the droop are metered.", "ac", "converter", "dc", default="ac"),
        Field("vd_kv", "DC voltage to hold, or the centre of the droop.", above=0),
        Field("droop_mw_per_kv", "Rise of the power towards the AC grid with DC voltage."),
        Field("dead_band_kv", "The droop acts only this far from `vd_kv`.", default=0, at_least=0),
        _choice(
            "ac_control",
            "Holds `q_mvar`; holds `v_pu`; follows a Q–V droop; or holds `power_factor`.",
            *("q", "voltage", "droop", "power_factor"),
            default="q",
        ),
        Field("q_mvar", "Reactive injection: the order, or the value in the droop's dead band.", default=0),
        Field("power_factor", "Positive gives Q the sign of P.", at_least=-1, at_most=1),
        *_VOLTAGE_CONTROL,
        Field("v_min_pu", "The droop reaches `q_max_mvar` here.", above=0),
        Field("v_low_pu", "Bottom of the droop's dead band.", above=0),
        Field("v_high_pu", "Top of the droop's dead band.", above=0),
        Field("v_max_pu", "The droop reaches `q_min_mvar` here.", above=0),
        Field(
            "x_subtransient_pu",
            "Given, it is grid-forming: an EMF behind this reactance, on its rating, as seen from `bus`.",
            above=0,
        ),
        Field("i_max_ka", "Limit on the converter's AC current; it limits Q. Unset: none.", above=0),
        Field("converter_kv", "AC voltage base of the converter's current. Unset: the bus's.", above=0),
        Field("transformer_ratio", "Off-nominal ratio on the side of `bus`.", default=1, above=0),
        Field("transformer_r_pu", "Transformer resistance on `base_mva`.", default=0),
        Field("transformer_x_pu", "Transformer reactance on `base_mva`.", default=0),
        Field("filter_b_pu", "Filter susceptance on `base_mva`.", default=0),
        Field("reactor_r_pu", "Phase reactor resistance on `base_mva`.", default=0),
        Field("reactor_x_pu", "Phase reactor reactance on `base_mva`.", default=0),
        Field("loss_mw", "Constant loss.", default=0, at_least=0),
        Field("loss_kv", "Loss in MW per kA of AC current.", default=0, at_least=0),
        Field("loss_rectifier_ohm", "Loss in MW per kA² of AC current, when rectifying.", default=0, at_least=0),
        Field("loss_inverter_ohm", "Loss in MW per kA² of AC current, when inverting.", default=0, at_least=0),
        Field("loss_dc_kv", "Loss in MW per kA of DC current, in each pole.", default=0, at_least=0),
        Field("loss_dc_ohm", "Loss in MW per kA² of DC current, in each pole.", default=0, at_least=0),
        Field("loss_dc_us", "Conductance across the DC terminal of each pole.", default=0, at_least=0),
        Field("loss_min_mw", "The converter's loss is at least this.", default=0, at_least=0),
    ),
    ascending=(_Q_RANGE, ("v_min_pu", "v_low_pu", "v_high_pu", "v_max_pu")),
)

DC_BUS = TableSpec(
    "dc_bus",
    "A DC bus. Voltages, currents and resistances are those of one pole; powers are of all poles.",
    (
        Field("kv", "Nominal voltage, pole to ground.", required=True, above=0),
        Field(
            "poles",
            "1 for a monopole, 2 for a balanced bipole.",
            default=1,
            at_least=1,
            at_most=2,
            whole=True,
        ),
    ),
)

DC_LINE = TableSpec(
    "dc_line",
    "A DC line or cable. Zero resistance joins its ends back to back.",
    (
        _ref("from_bus", "One DC bus.", "dc_bus", required=True),
        _ref("to_bus", "The other DC bus.", "dc_bus", required=True),
        Field("r_ohm", "Resistance of one pole.", required=True, at_least=0),
    ),
)

DC_LOAD = TableSpec("dc_load", "A load on a DC bus.", (_DC_BUS, Field("p_mw", "Power consumed.", default=0)))

DC_SOURCE = TableSpec(
    "dc_source",
    "An ideal DC voltage source.",
    (_DC_BUS, Field("vd_kv", "The voltage it holds.", required=True, above=0)),
)

TABLES = {
    spec.name: spec
    for spec in (
        *(BUS, SOURCE, GENERATOR, LINE, TRANSFORMER, LOAD, SHUNT),
        *(LCC, VSC, DC_BUS, DC_LINE, DC_LOAD, DC_SOURCE),
        *(INDUCTION_MACHINE, SERIES_FACTS, AREA),
    )
}
