"""What people call the indices."""

NAMES = {
    **{name: name.upper() for name in ("scr", "escr", "miescr", "hmiescr", "psi", "scrif")},
    "escr_with_vsc": "ESCR with VSC",
    "v_pu": "Voltage",
    "tov_formula_pu": "Overvoltage by formula",
    "tov_solved_pu": "Solved overvoltage",
}
