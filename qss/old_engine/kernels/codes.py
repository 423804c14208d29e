"""The numbers by which kernels and Python name modes and outcomes."""

import math

NAN = math.nan
DEGREES = 180 / math.pi
NO_LIMIT = 1e12  # stands for an unset limit; finite, so that differences and squares stay numbers
SWITCH_TOLERANCE = 1e-7  # a limit must be passed by this much, so a point exactly on it does not cycle
MOST_SWITCHES = 8  # of one element's mode, in one attempt

# lane.status
RUNNING, SOLVED, DIVERGED, SINGULAR, CYCLING = 0, 1, 2, 3, 4
OVERLAP, REVERSED, OVERLOAD, ANGLE_LIMIT, LOWER_BRANCH = 5, 6, 7, 8, 9

# How an attempt starts.
FLAT, STORED, ESTIMATED, DAMPED = 0, 1, 2, 3

# run.driven: what a continuation brings to its target.
BY_UNKNOWN, BY_BIAS = 1, 2

# lcc.mode
ORDER, ANGLE, VOLTAGE, LEAST_ANGLE, TAKEOVER = 0, 1, 2, 3, 4

# vsc.dc_mode, vsc.side and vsc.ac_mode: positions among the choices of their fields.
DC_POWER, DC_VOLTAGE, DC_DROOP, DC_SLACK = 0, 1, 2, 3
AT_BUS, AT_CONVERTER, AT_DC = 0, 1, 2
AC_Q, AC_VOLTAGE, AC_DROOP, AC_POWER_FACTOR = 0, 1, 2, 3

# adjuster.kind
TRANSFORMER_TAP, SWITCHED_SHUNT, LCC_TAP = 0, 1, 2

# Which admittance matrix: series branches and sources, or with shunts and charging as well.
SERIES, WITH_SHUNTS = 0, 1

# Which nodes a substitution covers: all, or just those that converters' responses depend on.
EVERY_NODE, REACH = 0, 1

# Checkpoints.
OUTER, INNER = 0, 1

# The `mode` of results, by code.
LCC_MODES = ("current", "angle", "voltage", "least_angle", "current_margin", "power", "blocked")
VSC_MODES = (
    *("q", "voltage", "droop_dead_band", "power_factor", "droop_low", "droop_high"),
    *("q_max_limit", "q_min_limit", "blocked"),
)
GENERATOR_MODES = ("q", "voltage", "slack", "q_max_limit", "q_min_limit", "off")
