"""The engine's door: all that the other packages may use of it. They speak of tables, rows and paths, never of cells.

A `Network` is a compiled case, and a `Solution` one solved point of it. Each lists, in its class, what may be asked.
"""

from qss.engine.ahead import compile_ahead, kept_kernels
from qss.engine.arguments import is_subtransient, require_case, solve_options
from qss.engine.batch.chunk import (
    DEAD_BUSES,
    ON_LOWER_BRANCH,
    REASONS,
    Chunk,
    blank_chunk,
    record_failure,
    record_solution,
    solve_alone,
)
from qss.engine.batch.effects import Change, Element, star_points
from qss.engine.batch.outages import Outages, Outcome
from qss.engine.batch.runner import width_for
from qss.engine.batch.variants import Points, Variants
from qss.engine.devices.active_range import believable_range_mw, stated_range_mw
from qss.engine.devices.busbar import busbars
from qss.engine.devices.generator import unbounded_slacks
from qss.engine.devices.load import scale_of_loads
from qss.engine.devices.slack_sharing import lone_slacks
from qss.engine.indices.catalogue import (
    INDICES,
    INTERACTIONS,
    PLANT_INDICES,
    RESULTS,
    STATE_RESULTS,
    ColumnOf,
    InteractionOf,
    interaction_method,
    request_at,
)
from qss.engine.indices.converters import converters_of
from qss.engine.indices.hpvif import PARTS as HPVIF_PARTS
from qss.engine.indices.hpvif import HpvifOf
from qss.engine.indices.matrices import admittance_matrix, first_buses, jacobian_matrix
from qss.engine.indices.nose_curve import trace_nose
from qss.engine.indices.overvoltage import block, rises_by_formula
from qss.engine.indices.plan import Request, plan_for, results
from qss.engine.indices.plants import plants_of
from qss.engine.indices.power_curve import trace_power_curve
from qss.engine.indices.psi import PsiWithoutPlants
from qss.engine.indices.qv_modes import weakest_modes
from qss.engine.indices.reduction import (
    ideally_held,
    own_impedances,
    own_sensitivities,
    short_circuit_impedances,
    voltage_sensitivities,
)
from qss.engine.indices.slow_controls import has_fallen_back, has_slow_controls
from qss.engine.indices.weakest_state import weakest_state
from qss.engine.jit.stopping import watch as stop_on
from qss.engine.network.cache import network_of
from qss.engine.network.network import Network
from qss.engine.network.workspace import Options
from qss.engine.solver.solution import Solution
from qss.engine.solver.solving import solve
from qss.engine.solver.stored import left_solution
from qss.engine.sparse import graph
from qss.engine.system.case_data import BRANCHES
from qss.engine.system.elements import Elements

__all__ = [  # noqa: RUF022 - by purpose
    # A case, and its solution
    "require_case", "left_solution", "network_of", "Network", "converters_of", "plants_of", "busbars", "BRANCHES",
    "believable_range_mw", "stated_range_mw", "unbounded_slacks", "Elements", "lone_slacks",
    "scale_of_loads", "star_points", "has_slow_controls", "has_fallen_back",
    "solve_options", "is_subtransient", "Options", "solve", "Solution",
    # Results by name
    "STATE_RESULTS", "INDICES", "PLANT_INDICES", "RESULTS", "INTERACTIONS", "interaction_method", "HPVIF_PARTS",
    "Request", "ColumnOf", "InteractionOf", "HpvifOf", "PsiWithoutPlants", "request_at", "plan_for", "results",
    # Studies of a point that are more than a column
    "block", "rises_by_formula", "trace_power_curve", "trace_nose", "weakest_modes", "weakest_state",
    "ideally_held", "short_circuit_impedances", "own_impedances", "voltage_sensitivities", "own_sensitivities",
    "admittance_matrix", "jacobian_matrix", "first_buses",
    # Many points
    "Points", "Variants", "Change", "Element", "Outages", "Outcome", "width_for", "stop_on",
    "Chunk", "REASONS", "ON_LOWER_BRANCH", "blank_chunk", "record_failure", "record_solution", "solve_alone",
    "DEAD_BUSES",
    # The kernels on disk
    "compile_ahead", "kept_kernels",
    # Components of graphs, and the like
    "graph",
]  # fmt: skip
