"""The fields of each kind of line, version by version.

A field is written NAME:kind=default. Without a kind it is a number; a kind of digits lists the codes
allowed. Without a default it is required, and an empty default is None. A name in lower case is not
used, but it is still checked: that is how a shifted field is caught. `flaws` judges what does not fit.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from qss.formats.raw.tokens import Cursor, unquote
from qss.model.limits import MAX_MAGNITUDE

VERSIONS = range(29, 37)

SHIFTED = "look for a decimal comma, lost quotes, a lost field or section end, or a wrong version in line 1"

_REQUIRED = object()
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
_WHOLE_WITH_POINT = re.compile(r"\.0*$")
_WHOLE_AS_FLOAT = re.compile(r"-?\d{1,9}\.0?")  # as scripts write it; PSS/E gives its fractions more digits
_NO_NUMBER = re.compile(r"[-+]?(\*+|nan|inf|infinity)", re.IGNORECASE)  # an overflow, and no shifted field
_HALVES = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")  # of a number with a decimal comma
# No power flow needs these, so their defaults may stand in for them.
_DISPENSABLE = frozenset(
    ("REV", "XFRRAT", "NXFRAT", "VM", "VA", "VMSTAR", "ANSTAR", "NVHI", "NVLO", "EVHI", "EVLO", "RATE1", "RATE2")
)
_SHORT_TEXTS = ("ID", "CKT", "TRID", "METER")


class Flaw(NamedTuple):
    """A field that does not fit. `field` is empty for those beyond the last, and `text` for one that is missing."""

    field: str
    text: str
    problem: str
    outcome: str  # if the line is read all the same
    is_needed: bool
    may_be_shifted: bool


class Record(dict[str, Any]):
    """The fields of one line by name. `parts` are the further lines of a record that has several."""

    __slots__ = ("flaws", "is_lost", "line", "parts")

    def __init__(self, fields: Mapping[str, Any], line: int = 0) -> None:
        super().__init__(fields)
        self.line = line
        self.parts: list[Record] = []
        self.flaws: tuple[Flaw, ...] = ()
        self.is_lost = False  # out of service and faulty, so left out


def _number(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = float(unquote(field).translate(_FORTRAN_EXPONENT))
    if "_" in field or not abs(value) <= MAX_MAGNITUDE:
        raise ValueError
    return value


def _size(field: str) -> float:
    if (value := _number(field)) < 0:
        raise ValueError
    return value if value * MAX_MAGNITUDE >= 1 else 0.0  # so that dividing by it cannot overflow


def _positive(field: str) -> float:
    if not (value := _size(field)):
        raise ValueError
    return value


def _whole(field: str) -> int:
    if field.isdecimal() and len(field) < 10:  # nearly always
        return int(field)
    if "_" in field or abs(value := int(unquote(field))) > MAX_MAGNITUDE:
        raise ValueError
    return value


def _bus(field: str) -> int:
    """A minus sign only marks the metered end."""
    return abs(_whole(_WHOLE_WITH_POINT.sub("", field) if "." in field else field))


_KINDS: dict[str, tuple[Callable[[str], Any], str]] = {
    "": (_number, f"a number of size up to {MAX_MAGNITUDE:g}"),
    "size": (_size, "a number, at least 0"),
    "positive": (_positive, "a number above 0"),
    "int": (_whole, "a whole number"),
    "bus": (_bus, "a bus number"),
    "text": (unquote, "text"),
}


def _kind(name: str) -> tuple[Callable[[str], Any], str]:
    if not name.isdigit():
        return _KINDS[name]
    codes = [int(digit) for digit in name]
    return lambda field: codes[codes.index(_whole(field))], f"{', '.join(name[:-1])} or {name[-1]}"


class Layout:
    """One kind of line. A final `...` allows any further fields."""

    def __init__(self, title: str, declaration: str) -> None:
        self.title, self.declaration = title, declaration
        self.is_open_ended = declaration.endswith("...")
        self.names: list[str] = []
        self.whole: list[bool] = []
        self.texts: dict[int, bool] = {}  # by place: whether it is long enough to hold a blank
        self._fields: list[tuple[str, Callable[[str], Any], bool]] = []
        self._expected: dict[str, str] = {}
        self._defaults: dict[str, Any] = {}
        for at, word in enumerate(declaration.removesuffix("...").split()):
            head, has_default, default = word.partition("=")
            name, _, kind = head.partition(":")
            convert, self._expected[name] = _kind(kind)
            self._fields.append((name, convert, name.isupper()))
            self.names.append(name)
            self.whole.append(kind in ("int", "bus") or kind.isdigit())
            if kind == "text":
                self.texts[at] = name.upper() not in _SHORT_TEXTS
            if name.isupper():
                self._defaults[name] = (convert(default) if default else None) if has_default else _REQUIRED
        self._required = [name for name, default in self._defaults.items() if default is _REQUIRED]

    def parse(self, fields: list[str], line: int) -> Record:
        """The record of a line, with its flaws. A flawed field keeps its default."""
        record = Record(self._defaults, line)
        for (name, convert, used), field in zip(self._fields, fields, strict=False):
            if field:
                try:
                    value = convert(field)
                except ValueError:
                    self._add_flaw(record, name, field, convert)
                    continue
                if used and value != "":
                    record[name] = value
        if len(fields) > len(self.names) and not self.is_open_ended:
            problem = f"{len(fields)} fields, expected at most {len(self.names)}"
            outcome = f"the fields after the first {len(self.names)} are passed over"
            text = next(filter(None, fields[len(self.names) :]))[:40]
            record.flaws += (Flaw("", text, problem, outcome, is_needed=False, may_be_shifted=True),)
        for name in self._required:
            if record[name] is _REQUIRED:
                record[name] = None
                problem = f"{name} is missing, expected {self._expected[name]}"
                if all(flaw.field != name for flaw in record.flaws):
                    record.flaws += (Flaw(name, "", problem, "", is_needed=True, may_be_shifted=False),)
        return record

    def _add_flaw(self, record: Record, name: str, field: str, convert: Callable[[str], Any]) -> None:
        is_dispensable = name in _DISPENSABLE and field[0] not in "'\""  # a name in its place is of another line
        is_needed, outcome = name.isupper() and not is_dispensable, "it is passed over"
        if is_needed and _WHOLE_AS_FLOAT.fullmatch(field):
            with suppress(ValueError):
                record[name] = convert(field.partition(".")[0])
                is_needed, outcome = False, "its point is dropped"
        problem = f"{name.upper()} is {field[:40]!r}, expected {self._expected[name]}"
        outcome = f"{name.upper()} is not {self._expected[name]}; {outcome}"
        record.flaws += (Flaw(name, field[:40], problem, outcome, is_needed, not _NO_NUMBER.fullmatch(field)),)

    def fits_with_a_decimal_point(self, fields: list[str]) -> bool:
        """Whether joining two fields of a flawed line into one number makes it sound."""
        for at, (before, after) in enumerate(pairwise(fields[: len(self.names) + 1])):
            if not self.whole[at] and at not in self.texts and _HALVES.fullmatch(f"{before},{after}"):
                joined = [*fields[:at], f"{before}.{after}", *fields[at + 2 :]]
                if not self.parse(joined, 0).flaws:
                    return True
        return False

    def record(self, fields: list[str], cursor: Cursor) -> Record:
        """The record of the line that `cursor` took last. A flaw in a field that qss needs is refused."""
        record = self.parse(fields, cursor.number)
        for flaw in record.flaws:
            if flaw.is_needed:
                raise cursor.fault(f"{self.title}: {flaw.problem}", SHIFTED)
        return record


HEADER = Layout("header", "IC:01=0 SBASE:positive=100 REV= XFRRAT=0 NXFRAT=1 basfrq")
CORRECTION_POINT = Layout("impedance correction", "T=0 RE=0 IM=0")
GNE_COUNTS = Layout("GNE", "NREAL:int=0 NINTG:int=0 NCHAR:int=0 ...")

_OWNERS = "o1:int f1 o2:int f2 o3:int f3 o4:int f4"
_BRIDGES = (
    "BUS:bus NB:int ANMX:size ANMN:size RC:size XC:size EBAS:size TR:size=1 TAP:size=1 "
    "TMX=1.5 TMN=0.51 STP:size=0.00625"
)


@cache
def layouts(version: int) -> dict[str, Layout]:
    """The layouts of one version. Fields that later versions only append are allowed in all."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    # The node number came last in version 34, and moved next to its bus in 35.
    node, last_node = since(35, "node:int"), since(35, "", "node:int")
    name = since(36, "NAME:text=")
    ratings = "RATE1:size=0 RATE2=0 " + " ".join(f"rate{n}" for n in range(3, 13 if version >= 34 else 4))
    blocks = " ".join(f"{since(35, f'S{n}:01=1')} N{n}:int=0 B{n}=0" for n in range(1, 9))
    dummies = " ".join(f"DUM{n}:bus=0" for n in range(1, 10))
    declarations = {
        "bus": "I:bus NAME:text= BASKV:size=0 IDE:1234=1 "
        + since(
            31,
            "AREA:int=1 ZONE:int=1 owner:int VM=1 VA=0 NVHI= NVLO= EVHI= EVLO=",
            "GL=0 BL=0 AREA:int=1 ZONE:int=1 VM=1 VA=0 owner:int",
        ),
        "load": "I:bus ID:text=1 STATUS:01=1 AREA:int= ZONE:int= PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 owner:int "
        f"scale:int intrpt:int {since(34, 'DGENP=0 DGENQ=0 DGENF:01=0 type:text')} {name}",
        "fixed shunt": f"I:bus ID:text=1 STATUS:01=1 GL=0 BL=0 {name}",
        "voltage droop control": "NAME:text= STATUS:int=1 regbus:bus qdb qmin qmax vdblow vdbhigh vlow vhigh",
        "generator": f"I:bus ID:text=1 PG=0 QG=0 QT=9999 QB=-9999 VS:size=1 IREG:bus=0 {node} MBASE:size=0 "
        f"ZR=0 ZX=1 RT=0 XT=0 GTAP:size=1 STAT:01=1 RMPCT=100 PT=9999 PB=-9999 {since(35, 'baslod:int')} "
        f"{_OWNERS} WMOD:01234=0 WPF=1 {last_node} {since(36, 'DROOPNAME:text=')} {name}",
        "switching device rating set": f"NAME:text= description:text {ratings}",
        "branch": f"I:bus J:bus CKT:text=1 R=0 X B=0 {since(34, 'NAME:text=')} {ratings} "
        f"GI=0 BI=0 GJ=0 BJ=0 ST:01=1 {since(31, 'met:int')} len {_OWNERS}",
        "switching device": f"I:bus J:bus CKT:text=1 X=0.0001 {since(36, 'RSETNAM:text=', ratings)} "
        "ST:012=1 nstat:int met:int stype:int NAME:text=",
        "transformer": "I:bus J:bus K:bus=0 CKT:text=1 CW:123=1 CZ:123=1 CM:12=1 MAG1=0 MAG2=0 nmetr:int "
        f"NAME:text= STAT:01234=1 {_OWNERS} vecgrp:text ZCOD:01=0",
        "transformer impedance": "R1-2=0 X1-2 SBASE1-2:size=0 R2-3=0 X2-3= SBASE2-3:size=0 "
        "R3-1=0 X3-1= SBASE3-1:size=0 VMSTAR=1 ANSTAR=0",
        "transformer winding": f"WINDV:size= NOMV:size=0 ANG=0 {ratings} COD:int=0 CONT:int=0 {node} "
        f"RMA= RMI= VMA=1.1 VMI=0.9 NTP:int=33 TAB:int=0 CR=0 CX=0 cnxa {last_node}",
        "area": "I:int ISW:bus=0 PDES=0 PTOL=10 NAME:text=",
        "two-terminal DC": "NAME:text=unnamed MDC:012=0 RDC:size SETVL VSCHD:size VCMOD=0 RCOMP=0 DELTI:size=0 "
        "meter:text dcvmin cccitmx cccacc",
        "two-terminal converter": f"{_BRIDGES} IC:bus=0 {node} IF:bus=0 IT:bus=0 ID:text=1 XCAP=0 {last_node}",
        "VSC DC": f"NAME:text=unnamed MDC:01=1 RDC:size {_OWNERS}",
        "VSC converter": "BUS:bus TYPE:012 MODE:12=1 DCSET ACSET=1 ALOSS:size=0 BLOSS:size=0 MINLOSS:size=0 "
        f"SMAX:size=0 IMAX:size=0 PWF=1 MAXQ=9999 MINQ=-9999 REMOT:bus=0 {node} RMPCT=100 {last_node}",
        "impedance correction": "I:int ...",
        "multi-terminal DC": "NAME:text=unnamed NCONV:int NDCBS:int NDCLN:int MDC:012=0 VCONV:bus VCMOD=0 VCONVN:bus=0",
        "multi-terminal converter": f"{_BRIDGES} SETVL dcpf MARG:size=0 CNVCOD:int=1",
        "multi-terminal bus": "IDC:bus IB:bus=0 area:int zone:int NAME:text= IDC2:bus=0 RGRND:size=0 owner:int",
        "multi-terminal link": f"IDC:bus JDC:bus CKT:text=1 {since(31, 'met:int')} RDC:size ldc",
        "multi-section line": f"I:bus=0 J:bus=0 ID:text=&1 {since(31, 'met:int')} {dummies} spare:bus",
        "zone": "i:int name:text",
        "inter-area transfer": "arfrom:int arto:int trid:text ptran",
        "owner": "i:int name:text",
        "FACTS": "NAME:text=unnamed I:bus J:bus=0 MODE:012345678=1 PDES=0 QDES=0 VSET=1 SHMX:size=9999 TRMX=9999 "
        f"vtmn vtmx VSMX=1 IMX=0 linx {since(30, 'RMPCT=100')} owner:int SET1=0 SET2=0 vsref:int "
        f"REMOT:bus=0 {node} mname:text {last_node}",
        "switched shunt": f"I:bus {since(35, 'ID:text=1')} MODSW:0123456=1 "
        f"{since(32, 'ADJM:01=0 STAT:01=1')} VSWHI=1 VSWLO=1 SWREM:bus=0 {node} {since(30, 'rmpct')} "
        f"RMIDNT:text= BINIT=0 {name} {blocks} {last_node}",
        "GNE": "NAME:text model:text NTERM:int ...",
        "induction machine": "I:bus ID:text=1 STAT:01=1 scode:int DCODE:int=2 AREA:int= ZONE:int= owner:int "
        f"{name} tcode:int BCODE:12=1 MBASE:size=0 RATEKV:size=0 PCODE:12=1 PSET=0 h A= B= D= E= "
        "RA:size=0 XA:size=0 XM:size=2.5 R1:size=999 X1:size=999 R2:size=999 X2:size=999 X3:size=0 "
        "e1 SE1=0 e2 SE2=0 ia1 ia2 xamult",
        **dict.fromkeys(("load type", "interface", "interface element"), "..."),
        "substation": "is:int NAME:text= ...",
        "substation node": "ni:int name:text i:bus STATUS:int=1 ...",
        "substation switch": "ni:int nj:int ckt:text name:text type:int STATUS:int=1 ...",
        "substation terminal": "i:bus ...",
    }
    return {title: Layout(title, declaration) for title, declaration in declarations.items()}
