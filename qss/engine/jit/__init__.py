"""What kernels are written in: lane numbers, tables, helpers and stages. It knows no power system.

A kernel is written once. numba compiles it for one lane or many, and Python can run it too, on numbers that
record what is done to them (`tape`).
"""

from qss.engine.jit.columns import (
    BLOCK,
    COMPLEX,
    FLAG,
    WHOLE,
    Address,
    Baseline,
    Column,
    Index,
    Lanes,
    LaneState,
    LaneWork,
    OneRow,
    Parameter,
    Setting,
    Shared,
    State,
    Table,
    Work,
    Ws,
)
from qss.engine.jit.kernels import Call, Stage, helper, in_turn, stage, stage_for
from qss.engine.jit.lanes import any_lane, conj, cplx, floor, larger, one_if, smaller, spread, sqrt, where

__all__ = [
    "BLOCK", "COMPLEX", "FLAG", "WHOLE", "Address", "Baseline", "Call", "Column", "Index", "LaneState", "LaneWork",
    "Lanes", "OneRow", "Parameter", "Setting", "Shared", "Stage", "State", "Table", "Work", "Ws", "any_lane", "conj",
    "cplx", "floor", "helper", "in_turn", "larger", "one_if", "smaller", "spread", "sqrt", "stage", "stage_for",
    "where",
]  # fmt: skip
