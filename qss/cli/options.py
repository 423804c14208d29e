"""Every command, with its options and its examples."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from qss.model.errors import suggest
from qss.model.schema import TABLES

TABLE_FILES = (".csv", ".json", ".xlsx")
PLOT_FILES = (".png", ".svg", ".pdf")
DEFAULT_TOL = 1e-8
_ANY_FILE = (*TABLE_FILES, *PLOT_FILES)


class Option(NamedTuple):
    flag: str
    settings: dict[str, Any]


def _option(flag: str, metavar: str, text: str, **settings: Any) -> Option:
    return Option(flag, {"metavar": metavar, "help": text, **settings})


def _switch(flag: str, text: str, **settings: Any) -> Option:
    return Option(flag, {"action": "store_true", "help": text, **settings})


def _repeated(flag: str, metavar: str, text: str, **settings: Any) -> Option:
    return _option(flag, metavar, f"{text}; may be repeated", action="append", default=[], **settings)


def _choice(flag: str, text: str, choices: Sequence[str], default: str | None = None) -> Option:
    def one_of(word: str) -> str:
        if word.lower() not in choices:
            raise argparse.ArgumentTypeError(f"{word!r} is not known; {suggest(word, choices)}")
        return word.lower()

    listed = ", ".join(f"{name} (default)" if name == default else name for name in choices)
    return _option(flag, "NAME", f"{text}: {listed}", type=one_of, default=default)


def _typed(convert: Callable[[str], Any], expected: str) -> Callable[[str], Any]:
    def parse(word: str) -> Any:
        try:
            return convert(word)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {expected}, not {word!r}") from None

    return parse


def _above_zero(word: str) -> int:
    if int(word) < 1:
        raise ValueError
    return int(word)


def _zero_or_one(word: str) -> int:
    return ("0", "1").index(word)


def _kv_range(word: str) -> tuple[float, float]:
    start, colon, stop = word.partition(":")
    low, high = (float(start or 0), float(stop or "inf")) if colon else (float(word), float(word))
    if not 0 <= low <= high:
        raise ValueError
    return low, high


def _machines(default: str = "regulating") -> Option:
    return _choice("--machines", "how generators respond", ("regulating", "subtransient"), default)


def _tables(*names: str) -> Option:
    return _choice("--table", "print or save just this table", names)


_NUMBER, _COUNT = (
    _typed(float, "a number, with a decimal point"),
    _typed(_above_zero, "a whole number above 0"),
)
_CASE = (
    _option("case", "CASE", "a .toml, .m, .raw, .rawx or pandapower .json file, or an example's name", nargs="?"),
    _repeated("--set", "PATH=VALUE", "change table.id.field first; the id may hold * and ?, and none unsets it"),
    _repeated("--inverters", "IDS", "mark generators as grid-following: ids or patterns with commas, or a file"),
    _option("--dc", "FILE", "the DC file of a MatACDC pair, whose AC file is CASE"),
    _option("--format", "NAME", "that of CASE, if its suffix does not say: toml, matpower, raw, rawx or pandapower"),
    _option("--encoding", "NAME", "the code page of case files that are not in UTF-8, such as gbk, cp932 or cp1251"),
)
_NO_LIMITS = Option("--no-limits", {"dest": "limits", "action": "store_false", "help": "turn off reactive limits"})
_ADJUST = _switch("--adjust", "let taps and switched shunts regulate")
_TOL = _option("--tol", "PU", "largest mismatch (default 1e-8)", type=_NUMBER, default=DEFAULT_TOL)
_SOLVER = (
    _NO_LIMITS,
    _ADJUST,
    _choice("--start", "first voltages", ("auto", "flat", "stored"), "auto"),
    _TOL,
)
_AT_POINT = (_machines(), *_SOLVER)
_LCC = _option("--lcc", "ID", "the LCC, which stands for its station (default: the first that runs)")
_PLANT_LEVELS = (
    _option("--weak", "SCRIF", "the grid is weak below this SCRIF (default 3)", type=_NUMBER, default=3.0),
    _option("--very-weak", "SCRIF", "and very weak below this (default 1.5)", type=_NUMBER, default=1.5),
)
_THREADS = _option("--threads", "N", "threads to use (default: every core)", type=_COUNT)
_SCHEDULER = _option("--scheduler", "ADDRESS", "run on the Dask cluster with this scheduler")
_THRESHOLD = _repeated("--threshold", "INDEX=LEVEL", "move or add a threshold")
_ALL = _switch("--all", "print every row and column of long tables, and every warning in full")
_NARROWING = (
    _repeated("--area", "AREA", "list only what is in this area, by its id or name"),
    _repeated("--zone", "ZONE", "list only what is in this zone"),
    _repeated(
        "--kv",
        "KV",
        "list only this level, or a range such as 230: or 100:345",
        type=_typed(_kv_range, "a level or a range in kV, such as 230, 100:345 or 230:"),
    ),
    _repeated(
        "--name",
        "TEXT",
        "list only what has this in its name or id, or fits it as a pattern with * and ?",
        dest="names",
    ),
)
_LISTS = (
    *_NARROWING,
    _repeated("--bus", "BUS", "list only what is at this bus, by its id or name", dest="at_bus"),
    _ALL,
)
_JSON = _switch("--json", "print the whole result as JSON")
_METHODS = ("exact", "step", "vector", "operating-admittance", "impedance", "admittance", "all")


_SCENARIOS = (
    _option("--scenarios", "FILE", "a CSV or Excel table with a row an hour and a column a path, or wu2021_day"),
    _option("--sheet", "NAME", "the sheet of that workbook"),
    _switch("--dayfirst", "its dates are written as 31/12/2030", default=None),
    Option(
        "--monthfirst",
        {"dest": "dayfirst", "action": "store_false", "default": None, "help": "they are written as 12/31/2030"},
    ),
    _option("--decimal", "MARK", "its decimal mark, a point or a comma, where the file leaves that open"),
    _option("--scenarios-encoding", "NAME", "its code page, if it is not in UTF-8"),
)


def _outages(default: str) -> tuple[Option, ...]:
    """What a study of outages takes if it can tell a project's findings from the grid's own."""
    return (
        *_outage_list(default),
        _option("--against", "CASE", "the grid without the project, to tell the project's findings from its own"),
        _repeated("--against-set", "PATH=VALUE", "change that grid first, which --set leaves alone"),
    )


def _outage_list(default: str) -> tuple[Option, ...]:
    """What every study of outages takes."""
    repeated = {"action": "append", "default": [], "dest": "outage"}
    return (
        _option(
            "--outages",
            "WHICH",
            f"FILE.con, FILE.csv, all, a table's name, table.id, or several joined by + (default: {default}); "
            "may be repeated",
            **repeated,
        ),
        _option("--outage", "WHICH", "the same as --outages", **repeated),
        _option("--sub", "FILE", "the subsystems of a .con file, or none (default: the .sub beside it)"),
        _option("--mon", "FILE", "its monitored limits, or none (default: the .mon beside it)"),
        Option(
            "--skip-bad-outages",
            {"dest": "strict", "action": "store_false", "help": "go on without the file's outages that have a fault"},
        ),
    )


class Command(NamedTuple):
    """`files` are the suffixes that --out may have, and `needs` the arguments that must be given.

    `instead` names, for some of those, an option that will do in its place.
    """

    purpose: str
    examples: tuple[str, ...]
    options: tuple[Option, ...]
    files: tuple[str, ...] = _ANY_FILE
    needs: tuple[str, ...] = ("case",)
    instead: Mapping[str, str] = MappingProxyType({})

    @property
    def arguments(self) -> tuple[Option, ...]:
        """Its own options, then those that commands share."""
        out = [_repeated("--out", "FILE", f"save as {', '.join(self.files)}")] if self.files else []
        return (*self.options, *(_CASE if "case" in self.needs else ()), *out, _JSON)


COMMANDS = {
    "solve": Command(
        "find the operating point",
        ("wu2021", "wu2021 --set vsc.vsc2.ac_control=voltage --out point.xlsx", "cigre_link --table dc_line"),
        (*_SOLVER, _tables(*TABLES), *_LISTS),
    ),
    "strength": Command(
        "strength indices and a verdict for each converter and plant",
        ("wu2021", "wu2021 --set source.grid1.x_pu=0.7 --json", "xiao2021 --group lcc1,lcc2"),
        (
            *_PLANT_LEVELS,
            _repeated("--group", "IDS", "plants and converters, with commas, whose WSCR, CSCR and gSCR are wanted"),
            *(*_AT_POINT, _tables("strength", "plants", "group"), *_LISTS),
        ),
    ),
    "interaction": Command(
        "how far a voltage change at one converter reaches the others",
        ("wu2021", "liu2024 --method all"),
        (_choice("--method", "the definition, or all side by side", _METHODS, "exact"), *_AT_POINT, *_LISTS),
    ),
    "power-curve": Command(
        "an LCC's power against its current, and the most it can carry",
        ("wu2021 --lcc lcc1 --out curve.png",),
        (_LCC, *_AT_POINT, _ALL),
    ),
    "psi-curve": Command(
        "PSI against ESCR as the grid weakens, and the critical ESCR",
        ("wu2021 --psi 0.4", "wu2021 --family vsc.vsc2.ac_control=q,voltage --out psi.svg"),
        (
            _LCC,
            _option(
                "--source",
                "ID",
                "the source or line.ID to weaken (default: the LCC's own, or the whole grid)",
            ),
            _option("--family", "PATH=VALUES", "a curve for each value: A,B,C or START:STOP:COUNT"),
            _option("--psi", "LEVEL", "also find the ESCR at which PSI has this value", type=_NUMBER),
            *(_machines(), _NO_LIMITS, _ADJUST, _tables("curve", "members"), _ALL),
        ),
    ),
    "hpvif": Command(
        "how a VSC's powers move an LCC's voltage; the best dispatch",
        ("oliveira2023 --out surface.png", "oliveira2023 --vary line.tie.length_km=50:200:7 --out s.csv"),
        (
            _LCC,
            _option("--vsc", "ID", "the VSC (default: the first that follows a power order)"),
            _repeated(
                "--vary",
                "PATH=VALUES",
                "an axis of the surface: the VSC's p_mw or q_mvar, or any field in the place of Q",
            ),
            *(_machines(), _tables("factors", "dispatch", "surface"), _ALL),
        ),
    ),
    "overvoltage": Command(
        "the voltage at every bus when converters are blocked",
        ("xiao2021 --block lcc1 --block lcc2",),
        (
            _repeated("--block", "ID", "a pole, or a station as pole1+pole2 (default: the first station)"),
            *_AT_POINT,
            *_LISTS,
        ),
    ),
    "sweep": Command(
        "solve for many values of any fields",
        (
            "wu2021 --vary source.grid1.x_pu=0.2:1:100 --output lcc.lcc1.psi",
            "wu2021 --vary line.tie.x_pu=0.1,0.3 --vary vsc.vsc2.p_mw=0:1600:9 --out sweep.nc",
            "wu2021 --scenarios wu2021_day --output lcc.lcc1.escr --out day.csv",
        ),
        (
            _repeated("--vary", "PATH=VALUES", "a field and its values: START:STOP:COUNT or A,B,C"),
            *_SCENARIOS,
            _repeated(
                "--output", "PATH", "a result to keep, such as lcc.lcc1.psi or generator.ID.scrif (default: bus.v_pu)"
            ),
            _switch("--zip", "walk the lists side by side, not in every combination"),
            _THREADS,
            _option("--store", "FILE.nc", "write to disk as it goes; the same command resumes a stopped sweep"),
            _SCHEDULER,
            *(_machines(), _NO_LIMITS, _ADJUST, _TOL, *_LISTS),
        ),
        (*_ANY_FILE, ".nc"),
        ("case", "--vary"),
        instead={"--vary": "--scenarios"},
    ),
    "year": Command(
        "in how many hours of a table the grid is too weak, and in which",
        (
            "wu2021 --scenarios wu2021_day --plot day.png",
            "wu2021 --scenarios wu2021_day --threshold escr=2.5 --out day.xlsx",
        ),
        (
            *_SCENARIOS,
            _repeated("--converter", "ID", "a converter to measure (default: all converters and plants in service)"),
            _repeated("--plant", "ID", "a plant to measure"),
            _repeated("--index", "INDEX", "a column of strength to measure (default: those of screen)"),
            _THRESHOLD,
            _option("--worst", "N", "how many of the worst hours to list (default 5)", type=_COUNT, default=5),
            _option("--screen", "N", "also screen the outages of the N worst hours that solve", type=_COUNT),
            *_outage_list("all single ones"),
            _repeated("--plot", "FILE", f"save the duration curves as {', '.join(PLOT_FILES)}"),
            _option("--store", "FILE.nc", "write the sweep to disk as it goes; the same command resumes it"),
            *(_SCHEDULER, _THREADS, _machines(), _NO_LIMITS, _ADJUST),
            *(_tables("year", "hours", "worst", "duration", "findings"), *_LISTS),
        ),
        needs=("case", "--scenarios"),
    ),
    "screen": Command(
        "all that outages take past a limit, at once and minutes later",
        ("xiao2021 --by psi --threshold escr=2.5", "wu2021 --outages line.tie --outages line.tie+vsc.vsc2"),
        (
            *_outages("all single ones"),
            _switch("--pairs", "also take out every two of those outages together"),
            _repeated("--pairs-near", "ID", "only the pairs within two branches of this converter or plant"),
            _option("--v-step", "PU", "the largest change of any voltage, such as 0.05", type=_NUMBER),
            _repeated("--converter", "ID", "a converter to measure (default: all converters and plants that run)"),
            _repeated("--plant", "ID", "a plant to measure"),
            _option(
                "--by", "INDEX", "rank by this column of strength (default escr; scrif for plants)", default="escr"
            ),
            _option("--worst", "N", "outages to rank for each converter (default 5)", type=_COUNT, default=5),
            _THRESHOLD,
            _option("--store", "FILE.nc", "write to disk as it goes; the same command resumes a stopped screening"),
            _SCHEDULER,
            *(
                _THREADS,
                _machines(),
                _NO_LIMITS,
                _ADJUST,
                _tables(
                    *("causes", "findings", "existing", "unsolved", "screen", "worst", "violations"),
                    *("intact", "outages", "plants", "frozen", "frozen_outages"),
                ),
                *_LISTS,
            ),
        ),
    ),
    "strength-map": Command(
        "short-circuit power and the largest infeed at every bus",
        ("xiao2021 --escr 2.5 --out map.csv", "xiao2021 --outages"),
        (
            _option(
                "--outages",
                "1",
                "add each bus's least short-circuit power after any one outage",
                type=_typed(_zero_or_one, "0, 1 or nothing"),
                nargs="?",
                const=1,
                default=0,
            ),
            _option("--escr", "RATIO", "the ESCR that the infeed must keep (default 3)", type=_NUMBER, default=3.0),
            _option(
                "--filter-ratio",
                "RATIO",
                "its filters, in Mvar for each MW (default 0.6)",
                type=_NUMBER,
                default=0.6,
            ),
            *(*_AT_POINT, *_LISTS),
        ),
    ),
    "limit": Command(
        "the value of a field at which a result crosses a level",
        (
            'wu2021 --vary source.grid1.x_pu --until "lcc.lcc1.psi < 0.4"',
            "wu2021 --vary lcc.lcc1.id_ka=1:4 --outages line.tie --until findings",
        ),
        (
            _option(
                "--vary",
                "PATH[=START:STOP]",
                "the field to move; without a range, up from its value and then down",
            ),
            _option(
                "--until",
                "CONDITION",
                "a result, <, > or =, and a number, in quotes; or findings, for any of screen's "
                "(default: until the solution ends)",
            ),
            *_outages("none"),
            _THRESHOLD,
            *(_machines(), _NO_LIMITS, _ADJUST, _ALL),
        ),
        needs=("case", "--vary"),
    ),
    "equivalent": Command(
        "reduce the grid to its converter buses",
        ("xiao2021 --out small.toml",),
        (
            _repeated("--bus", "BUS", "another bus to keep, by its id or name"),
            _machines("subtransient"),
            *_SOLVER,
            *_NARROWING,
            _ALL,
        ),
        (".toml", *_ANY_FILE),
    ),
    "report": Command(
        "every study on one self-contained HTML page",
        ("wu2021 --out report.html",),
        (*_outages("all single ones, or on a large grid some"), *_PLANT_LEVELS, _machines(), _NO_LIMITS, _ADJUST),
        (".html",),
        ("case", "--out"),
    ),
    "check": Command(
        "list every fault and warning, and say whether the case solves",
        ("wu2021",),
        _SOLVER,
        TABLE_FILES,
    ),
    "convert": Command(
        "write a case as qss TOML, PSS/E RAW or RAWX, or MATPOWER",
        ("wu2021 --set vsc.vsc2.p_mw=800 --out half.toml", "cigre_link --solved --out solved.toml"),
        (
            _switch("--solved", "solve first, and store the voltages, taps, shunts and generators' powers"),
            _option("--version", "N", "of a .raw file: 33 or 35 (default: 33 from RAW up to 33, else 35)", type=_COUNT),
            _option("--out-encoding", "NAME", "the code page of a .raw or .rawx file (default: UTF-8)"),
            *_SOLVER,
        ),
        (".toml", ".raw", ".rawx", ".m"),
    ),
    "examples": Command(
        "list the example cases, or copy one to start from",
        ("", "wu2021 --out mine.toml"),
        (_option("name", "NAME", "the example to print, or with --out FILE.toml to copy", nargs="?"),),
        (".toml", *TABLE_FILES),
        (),
    ),
    "reproduce": Command(
        "redo the papers' tables and figures",
        ("zhou2015 --out results",),
        (
            _option("papers", "PAPER", "the papers to redo (default: all)", nargs="*"),
            _option("--out", "DIR", "the folder to write in; it is made if need be", dest="folder"),
            _ALL,
        ),
        (),
        ("--out",),
    ),
    "compile": Command(
        "compile every kernel now, as for an image or a cluster",
        ("--check", "--processes 1"),
        (
            _switch("--check", "only say how many are compiled"),
            _option("--processes", "N", "processes to compile in (default: one a core, up to 8)", type=_COUNT),
        ),
        (),
        (),
    ),
}
