"""Every array that the kernels use, declared once. Values are per unit unless a name gives a unit.

Kinds of column:
  index    whole numbers from the pattern, shared by all lanes; -1 is "none"
  address  the same in 64 bits, bound for one job
  setting  one real for all lanes, set for a run
  shared   reals for all lanes, bound from outside
  param    lanes: the case's numbers (`per_unit`) and its on/off flags (`topology`)
  state    lanes: unknowns and control modes; a solved point is a copy of these
  stamp    lanes: "a_b" is the Jacobian block of node a's equations against node b's unknowns,
           where a and b are index columns of the same table. The sparsity pattern follows from these
  work     lanes: intermediate values and results
"name:c" is complex; "name:b" is a 2×2 block, held as two complex columns.

A *node* has two equations and two unknowns. For an AC node these are P + jQ against angle and ln V.
"""

from typing import NamedTuple

_DECLARED: dict[str, dict[str, str]] = {
    "run": {
        "setting": "tol base_mva limits adjust subtransient has_zip "
        "frozen chord evaluated factored damping gentle driven drive_node drive_part drive_lcc kept_z"
    },
    "lane": {
        "state": "status iterations lower_branch bias target",
        "work": "norm scale turn changed factor_error",
    },
    # Jacobian and factors. The slots hold the upper rows as `neighbour` lists them, the lower columns, the diagonal.
    # Pivot k's lower block i and upper block j change the slot update[update_first[k] + j·update_stride[k] + i].
    "matrix": {
        "index": "start neighbour near update update_first update_stride fill diagonal every_node reach "
        "stamp_source stamp_slot stamp_is_ac",
        "shared": "base_block:b",
        "work": "block:b inverse:b",
    },
    # Row operations that give every pivot a non-zero value; see kernels/lu.py.
    "ground": {
        "index": "source source_part target target_part pivot_slot first source_slot target_slot",
        "shared": "base_gain",
        "work": "gain",
    },
    "node": {
        "index": "hold",
        "shared": "flat:c stored:c",
        "param": "live",
        "state": "u:c v",
        "work": "rhs:c spare:c direction:c injection:c by_current:c by_impedance:c",
    },
    "ac": {"index": "node first"},
    "y": {"index": "node slot", "shared": "base_value:c", "work": "value:c"},
    # Lines, then transformers.
    "branch": {
        "index": "start end from_bus to_bus from_from from_to to_from to_to adjuster",
        "param": "on series:c charging:c ratio turn:c ratio_to at_from:c at_to:c rating",
        "work": "p_from_mw q_from_mvar p_to_mw q_to_mvar loss_mw i_from_ka i_to_ka loading_percent tap_ratio",
    },
    "bus": {"index": "node", "param": "kv", "work": "v_pu angle_deg v_kv p_mw q_mvar"},
    "load": {
        "index": "node bus",
        "param": "on p q by_current:c by_impedance:c",
        "work": "p_mw q_mvar",
    },
    "shunt": {"index": "node bus entry lcc adjuster", "param": "on g b", "work": "p_mw q_mvar"},
    "source": {
        "index": "node bus hold",
        "param": "on y:c ideal sets_bus setpoint:c",
        "state": "emf:c",
        "stamp": "node_node",
        "work": "p_mw q_mvar e_pu angle_deg",
    },
    "generator": {
        "index": "node bus hold",
        "param": "on p slack slack_share turn:c rating y:c",
        "state": "emf:c",
        "work": "s:c p_mw q_mvar mode_code",
    },
    # A bus whose voltage or angle something can hold; `own` is its regulator node, if it needs one.
    "hold": {
        "index": "node own first member row_first row_slot",
        "state": "level released v_frozen turn_frozen:c",
        "stamp": "own_node own_own",
        "work": "by_source holds_angle holds_v regulating v_set turn:c free_weight slack_weight surplus:c",
    },
    # Generators, then VSCs, as the devices that share the holding of a voltage.
    "member": {
        "index": "node hold",
        "param": "able regulates v_set weight q_base q_min q_max",
        "state": "limit switches",
        "work": "active low high",
    },
    "remote": {"index": "member node own", "stamp": "node_own"},
    "balance": {
        "index": "hold node own",
        "param": "on",
        "state": "extra",
        "stamp": "own_node own_own",
        "work": "active",
    },
    "share": {"index": "generator balance node own", "param": "on", "stamp": "node_own"},
    "lcc": {
        "index": "node bus own dc meter filter adjuster first_peer",
        "param": "on sign vd0 rx rr home order by_power margin cos_set vd_set compounding regulates_tap "
        "cos_max tap tap_min tap_max tap_step base_kv base_ka rated_kv cos_critical",
        "state": "id cos boost tap_free mode cos_held power_order filter_b switches",
        "stamp": "node_node node_own own_node own_own own_dc dc_own own_meter",
        "work": "vd s:c p_mw q_mvar p_dc_mw vd_kv id_ka alpha_deg gamma_deg mu_deg tap_ratio mode_code",
    },
    # An LCC that holds an order, and the voltage-setting LCC that takes it over.
    "peer": {"index": "lcc own other meter", "param": "on", "stamp": "own_other own_meter"},
    "vsc": {
        "index": "node bus own dc regulator leader other meter",
        "param": "on dc_mode side p_set vd_set droop band ac_mode tan_phi rating i_max "
        "v_low v_high slope_low slope_high current_form:b power_form:b "
        "loss loss_i loss_rectifier loss_inverter loss_dc loss_dc2 leak loss_min base_kv base_ka ac_base_ka",
        "state": "s:c segment dc_segment",
        "stamp": "node_own own_node own_own own_dc own_regulator own_other own_meter dc_node dc_own dc_dc",
        "work": "p_dc current headroom p_mw q_mvar p_dc_mw loss_mw i_ka vd_kv id_ka mode_code",
    },
    "dc": {"index": "own", "stamp": "own_own"},
    "dc_bus": {"index": "node", "param": "base_kv kv", "work": "v_kv v_pu p_mw"},
    "dc_line": {
        "index": "start end",
        "param": "on g base_ka",
        "stamp": "start_start start_end end_start end_end",
        "work": "i_ka p_from_mw p_to_mw loss_mw",
    },
    "dc_load": {"index": "dc dc_bus", "param": "on p", "stamp": "dc_dc", "work": "p_mw"},
    "dc_source": {
        "index": "dc dc_bus own",
        "param": "on vd_set",
        "state": "id",
        "stamp": "dc_own own_dc own_own",
        "work": "p_mw",
    },
    # Transformer taps, switched shunts and LCC taps that `adjust=True` moves.
    "adjuster": {
        "index": "kind element band node first_level",
        "shared": "level",
        "state": "value stride heading reversals unmet",
    },
    # Their settings, for transformers, then shunts, then LCCs.
    "band": {"param": "low high least most step start sense"},
    # LCCs, then VSCs.
    "converter": {
        "index": "node bus own dc_bus port regulated_port partner",
        "param": "on rated unfed",
        "work": "y_delta:c z:c rise:c sc_mva scr escr escr_with_vsc escr_with_vsc_rating miescr hmiescr psi dv_dq "
        "tov_formula_pu tov_solved_pu v_critical_pu cfii_percent max_p_mw max_id_ka max_reason fault",
    },
    # The distinct nodes that converters are on; `dense` is a square matrix over them.
    "port": {"index": "node", "work": "on pivoted"},
    "dense": {"work": "z:c series:c with_shunts:c coupled"},
    # Row j·n + i: the response at converter j to a disturbance at converter i.
    "pair": {"work": "exact vector step operating_admittance impedance admittance"},
    # Row n·(number of VSCs) + k: LCC n and VSC k.
    "hpvif": {"work": "p q dv_dp dv_dq"},
    "checkpoint": {"work": "outer inner"},
    # Whole regions of the lane buffer, under other names.
    "region": {"alias": "cell state stamp:b", "shared": "double base_state"},
    "job": {
        "address": "program inputs outputs cells edit_first edit_cell swap_cell",
        "shared": "edit_value swap_value",
    },
}

REGIONS = ("param", "state", "stamp", "work")  # in the order in which the lane buffer holds them
LANE_KINDS = (*REGIONS, "alias")


class Column(NamedTuple):
    table: str
    name: str
    kind: str
    parts: int  # reals in one item
    position: int  # of its address in the directory; its length follows


def _columns() -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for table, kinds in _DECLARED.items():
        for kind, names in kinds.items():
            for word in names.split():
                name, _, shape = word.partition(":")
                parts = 4 if kind == "stamp" else {"": 1, "c": 2, "b": 4}[shape]
                assert f"{table}.{name}" not in columns
                columns[f"{table}.{name}"] = Column(table, name, kind, parts, 2 * len(columns))
    return columns


TABLES = tuple(_DECLARED)
COLUMNS = _columns()
ROW_COUNTS = {table: 2 * len(COLUMNS) + at for at, table in enumerate(TABLES)}
FIRST_STAGE = 2 * len(COLUMNS) + len(TABLES)
DIRECTORY_SIZE = FIRST_STAGE + 96

# Kernel tables whose rows are those of several case tables, one after the other.
STACKED = {
    "branch": ("line", "transformer"),
    "member": ("generator", "vsc"),
    "converter": ("lcc", "vsc"),
    "band": ("transformer", "shunt", "lcc"),
}
