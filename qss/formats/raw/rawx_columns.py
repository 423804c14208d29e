"""The tables of a RAWX file, and which of their columns is which field of a RAW line."""

from functools import cache
from typing import NamedTuple

from qss.formats.raw.layouts import HEADER, VERSIONS, Layout, layouts


class Line(NamedTuple):
    """The part of a row that is one line in RAW. `columns` has one name for each field of the layout."""

    layout: Layout
    columns: tuple[str, ...]


_ENDS = "i=ibus j=jbus k=kbus status=stat st=stat"
_BRIDGES = "bus=ib nb=nbrdg anmx=angmx anmn=angmn tmx=tpmx tmn=tpmn stp=tstp"
_CORRECTION = Layout("impedance correction", "I:int T=0 RE=0 IM=0")
_GNE = Layout("GNE", "NAME:text=unnamed")
_SUBSTATION_PART = Layout("substation", "ISUB:int=0 STATUS:int=1")
# The layout of each table's rows, and the columns that are not named as its fields are, in lower case.
_TABLES = {
    "bus": ("bus", ""),
    "load": ("load", "id=loadid dgenf=dgenm type=loadtype"),
    "fixshunt": ("fixed shunt", "id=shntid"),
    "voltagedroop": ("voltage droop control", "status=status"),
    "generator": ("generator", "id=machid node=nreg"),
    "acline": ("branch", "r=rpu x=xpu b=bpu"),
    "sysswd": ("switching device", "x=xpu"),
    "transformer": ("transformer", "nmetr=nmet"),
    "area": ("area", "i=iarea name=arname"),
    "twotermdc": ("two-terminal DC", "meter=met"),
    "vscdc": ("VSC DC", ""),
    "ntermdc": ("multi-terminal DC", ""),
    "ntermdcconv": ("multi-terminal converter", _BRIDGES),
    "ntermdcbus": ("multi-terminal bus", "name=dcname"),
    "ntermdclink": ("multi-terminal link", "ckt=dcckt"),
    "msline": ("multi-section line", "id=mslid"),
    "facts": ("FACTS", "remot=fcreg node=nreg"),
    "swshunt": ("switched shunt", "id=shntid swrem=swreg node=nreg"),
    "indmach": (
        "induction machine",
        "id=imid scode=sc dcode=dc tcode=tc bcode=bc h=hconst a=aconst b=bconst d=dconst e=econst",
    ),
}
# Tables of which only some columns are read.
PARTLY_READ = ("caseid", "gne", "subnode", "subswd", "rating set")
# Tables that change no solution.
UNUSED = (
    *("general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "swdratnam", "zone", "iatrans", "owner"),
    *("loadtype", "interface", "interfaceelement", "sub", "subterm"),
)


def _line(layout: Layout, renamed: str = "", suffix: str = "") -> Line:
    names = dict(pair.split("=") for pair in f"{_ENDS} {renamed}".split())
    own = (name.lower() for name in layout.names)
    columns = (names.get(name, name.replace("-", "_")) for name in own)
    return Line(layout, tuple(name.format(suffix) if "{}" in name else name + suffix for name in columns))


@cache
def lines_of_tables() -> dict[str, list[Line]]:
    """For each table, the lines that one of its rows stands for."""
    every = layouts(VERSIONS[-1])
    lines = {table: [_line(every[title], renamed)] for table, (title, renamed) in _TABLES.items()}
    # A switching device has ratings of its own up to version 35, and then names a set of them.
    switch = " ".join((layouts(35)["switching device"].declaration, "RSETNAM:text="))
    lines["sysswd"] = [_line(Layout("switching device", switch), "x=xpu")]
    ratings = " ".join(f"rate{n}=wdg{{}}rate{n}" for n in range(1, 13))
    lines["transformer"] += [_line(every["transformer impedance"])]
    lines["transformer"] += [_line(every["transformer winding"], ratings, winding) for winding in "123"]
    lines["twotermdc"] += [_line(every["two-terminal converter"], "bus=ip node=nd", end) for end in "ri"]
    lines["vscdc"] += [_line(every["VSC converter"], "bus=ibus remot=vsreg node=nreg", end) for end in "12"]
    return lines | {
        "caseid": [_line(HEADER)],
        "impcor": [_line(_CORRECTION, "i=itable t=tap re=refact im=imfact")],
        "rating set": [_line(every["switching device rating set"])],
        "gne": [_line(_GNE)],
        "subnode": [_line(_SUBSTATION_PART)],
        "subswd": [_line(_SUBSTATION_PART)],
    }
