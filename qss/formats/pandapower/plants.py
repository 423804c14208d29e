"""What a net tells of its inverter-based plants."""

import re
from typing import Any

import numpy as np

from qss.formats.pandapower.net import Frame, Texts

PLANT_TABLES = ("sgen", "asymmetric_sgen", "storage")
# Words in the free text `type` of a gen. WP and WT are pandapower's own for wind, and async is no synchronous machine.
_NOT_SYNCHRONOUS = re.compile(
    r"wind|solar|photovolt|batter|inverter|converter|fuel.?cell|async|(?<![a-z])(?:w[pt]g?|pv|b?ess|dfig)(?![a-z])",
    re.IGNORECASE,
)
_CONNECTIONS = ("wye", "delta")  # the default `type` of an sgen, which names no fuel


def generator_columns(gen: Frame) -> dict[str, Any]:
    types = gen.text("type")
    follows = np.array([bool(_NOT_SYNCHRONOUS.search(text)) for text in types], dtype=bool)
    return {
        "kind": np.where(follows, "grid_following", "synchronous").astype(object),
        "fuel": _fuels(types),
        **active_range(gen),
    }


def active_range(frame: Frame) -> dict[str, Any]:
    """Of a gen or an ext_grid."""
    low, high = frame.rating("min_p_mw"), frame.rating("max_p_mw")
    frame.note(swapped := low > high, "min_p_mw is above max_p_mw; they are swapped")
    return {"p_min_mw": np.where(swapped, high, low), "p_max_mw": np.where(swapped, low, high)}


def plant_columns(frame: Frame) -> dict[str, Any]:
    """What makes a plant of the load that stands for a row of one of `PLANT_TABLES`."""
    p_max_mw, rated_mva = frame.rating("max_p_mw"), frame.rating("sn_mva")
    if frame.name == "storage":  # it counts charging as positive, and its inverter carries either direction
        p_max_mw = np.fmax(np.abs(p_max_mw), np.abs(frame.rating("min_p_mw")))
    frame.note(
        frame.in_service & ~(p_max_mw > 0) & ~(rated_mva > 0) & (np.abs(frame.number("scaling")) < 1),
        "it is scaled down and has no sn_mva or max_p_mw, so an SCR that stands on its output is too high",
    )
    frame.note(
        frame.in_service & np.isin(frame.text("generator_type"), ("async", "async_doubly_fed")),
        "an induction generator is taken as grid-following, so it adds no short-circuit power",
    )
    return {
        "kind": np.full(len(frame), "grid_following", dtype=object),
        "fuel": _fuels(frame.text("type")),
        "p_max_mw": np.where(p_max_mw > 0, p_max_mw, np.nan),
        "rated_mva": np.where(rated_mva > 0, rated_mva, np.nan),
    }


def _fuels(types: Texts) -> Texts:
    return np.array([text if text and text not in _CONNECTIONS else None for text in types], dtype=object)
