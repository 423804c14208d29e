"""Every field of every record, with its default, and where each version of RAW puts it.

A field is written `name=default`. A default in quotes makes it text, and the figure after it is the most characters
that PSS/E takes. A default without a point makes it a whole number. `?` is a number with no fixed default.
"""

from functools import cache
from typing import Any, NamedTuple

NEWEST = 35  # which RAWX follows


class Field(NamedTuple):
    name: str
    kind: type
    default: Any = None
    width: int = 0


TITLES = {
    "bus": "BUS",
    "load": "LOAD",
    "fixshunt": "FIXED SHUNT",
    "voltagedroop": "VOLTAGE DROOP CONTROL",
    "generator": "GENERATOR",
    "swdratingset": "SWITCHING DEVICE RATING SET",
    "acline": "BRANCH",
    "sysswd": "SYSTEM SWITCHING DEVICE",
    "transformer": "TRANSFORMER",
    "area": "AREA",
    "twotermdc": "TWO-TERMINAL DC",
    "vscdc": "VSC DC LINE",
    "impcor": "IMPEDANCE CORRECTION",
    "ntermdc": "MULTI-TERMINAL DC",
    "msline": "MULTI-SECTION LINE",
    "zone": "ZONE",
    "iatrans": "INTER-AREA TRANSFER",
    "owner": "OWNER",
    "facts": "FACTS DEVICE",
    "swshunt": "SWITCHED SHUNT",
    "gne": "GNE",
    "indmach": "INDUCTION MACHINE",
    "loadtype": "LOAD TYPE",
    "interface": "INTERFACE",
    "interfaceelement": "INTERFACE ELEMENT",
    "sub": "SUBSTATION",
}
SUBSTATION_PARTS = {"subnode": "NODE", "subswd": "SWITCHING DEVICE", "subterm": "TERMINAL"}
ONLY_IN_36 = ("voltagedroop", "swdratingset", "loadtype", "interface", "interfaceelement")
_FIRST_VERSION = {"fixshunt": 31, "gne": 31, "indmach": 31, "sysswd": 34, "sub": 34} | dict.fromkeys(ONLY_IN_36, 36)
_OWNERS = "o1=1 f1=1. o2=0 f2=1. o3=0 f3=1. o4=0 f4=1."


def sections(version: int) -> list[str]:
    """In the order of a RAW file."""
    names = [name for name in TITLES if version >= _FIRST_VERSION.get(name, 0)]
    if version <= 30:
        names.remove("swshunt")
        names.insert(names.index("impcor"), "swshunt")
    return names


def lines_of(section: str, version: int) -> tuple[tuple[Field, ...], ...]:
    """The lines of one record."""
    return _layouts(version).get(section, ((),))


@cache
def fields_of(section: str, version: int = NEWEST) -> dict[str, Field]:
    return {field.name: field for line in lines_of(section, version) for field in line}


def _field(word: str) -> Field:
    name, _, default = word.partition("=")
    if default.startswith("'"):
        text, _, width = default[1:].partition("'")
        return Field(name, str, text, int(width))
    if default == "?":
        return Field(name, float)
    return Field(name, float, float(default)) if "." in default else Field(name, int, int(default))


@cache
def _layouts(version: int) -> dict[str, tuple[tuple[Field, ...], ...]]:
    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    def ratings(prefix: str = "", count: int = 12 if version >= 34 else 3) -> str:
        return " ".join(f"{prefix}rate{n}=0." for n in range(1, count + 1))

    def node(name: str) -> tuple[str, str]:
        """The node number came last in version 34, and moved next to its bus in 35."""
        return since(35, f"{name}=0"), f"{name}=0" if version == 34 else ""

    def winding(n: int) -> str:
        beside, last = node(f"node{n}")
        return (
            f"windv{n}=1. nomv{n}=0. ang{n}=0. {ratings(f'wdg{n}')} cod{n}=0 cont{n}=0 {beside} rma{n}=1.1 rmi{n}=0.9 "
            f"vma{n}=1.1 vmi{n}=0.9 ntp{n}=33 tab{n}=0 cr{n}=0. cx{n}=0. cnxa{n}=0. {last}"
        )

    def lcc(end: str) -> str:
        beside, last = node(f"nd{end}")
        return (
            f"ip#=0 nb#=1 anmx#=0. anmn#=0. rc#=0. xc#=0. ebas#=0. tr#=1. tap#=1. tmx#=1.5 tmn#=0.51 stp#=0.00625 "
            f"ic#=0 {beside} if#=0 it#=0 id#='1'2 xcap#=0. {last}"
        ).replace("#", end)

    def vsc(end: str) -> str:
        beside, last = node(f"nreg{end}")
        return (
            "ibus#=0 type#=0 mode#=1 dcset#=0. acset#=1. aloss#=0. bloss#=0. minloss#=0. smax#=0. imax#=0. pwf#=1. "
            f"maxq#=9999. minq#=-9999. vsreg#=0 {beside} rmpct#=100. {last}"
        ).replace("#", end)

    nreg, last_nreg = node("nreg")
    name_in_36 = since(36, "name=''40")
    blocks = " ".join(f"{since(35, f's{n}=1')} n{n}=0 b{n}=0." for n in range(1, 9))
    declarations = {
        "caseid": "ic=0 sbase=100. rev=0 xfrrat=0 nxfrat=1 basfrq=60. | title1=''60 | title2=''60",
        "bus": "ibus=0 name=''12 baskv=0. ide=1 "
        + since(
            31,
            "area=1 zone=1 owner=1 vm=1. va=0. nvhi=1.1 nvlo=0.9 evhi=1.1 evlo=0.9",
            "gl=0. bl=0. area=1 zone=1 vm=1. va=0. owner=1",
        ),
        "load": "ibus=0 loadid='1'2 stat=1 area=1 zone=1 pl=0. ql=0. ip=0. iq=0. yp=0. yq=0. owner=1 scale=1 intrpt=0 "
        + since(34, f"dgenp=0. dgenq=0. dgenm=0 loadtype=''12 {name_in_36}"),
        "fixshunt": f"ibus=0 shntid='1'2 stat=1 gl=0. bl=0. {name_in_36}",
        "generator": f"ibus=0 machid='1'2 pg=0. qg=0. qt=9999. qb=-9999. vs=1. ireg=0 {nreg} mbase=100. zr=0. zx=1. "
        f"rt=0. xt=0. gtap=1. stat=1 rmpct=100. pt=9999. pb=-9999. {since(35, 'baslod=0')} {_OWNERS} wmod=0 wpf=1. "
        + since(36, "droopname=''40 name=''40", last_nreg),
        "acline": "ibus=0 jbus=0 ckt='1'2 rpu=0. xpu=0. bpu=0. "
        + since(34, "name=''40")
        + f" {ratings()} gi=0. bi=0. gj=0. bj=0. stat=1 {since(31, 'met=1')} len=0. {_OWNERS}",
        "sysswd": "ibus=0 jbus=0 ckt='1'2 xpu=0.0001 "
        + since(36, "ratingset=''40", ratings())
        + " stat=1 nstat=1 met=1 stype=1 name=''40",
        "swdratingset": f"name=''40 description=''40 {ratings()}",
        "transformer": "ibus=0 jbus=0 kbus=0 ckt='1'2 cw=1 cz=1 cm=1 mag1=0. mag2=0. nmet=2 "
        f"name=''{40 if version >= 34 else 12} stat=1 {_OWNERS} vecgrp=''12 {since(34, 'zcod=0')} | "
        "r1_2=0. x1_2=0. sbase1_2=100. r2_3=0. x2_3=0. sbase2_3=100. r3_1=0. x3_1=0. sbase3_1=100. "
        f"vmstar=1. anstar=0. | {winding(1)} | {winding(2)} | {winding(3)}",
        "area": "iarea=0 isw=0 pdes=0. ptol=10. arname=''12",
        "twotermdc": "name=''12 mdc=0 rdc=0. setvl=0. vschd=0. vcmod=0. rcomp=0. delti=0. met='I'1 dcvmin=0. "
        f"cccitmx=20 cccacc=1. | {lcc('r')} | {lcc('i')}",
        "vscdc": f"name=''12 mdc=1 rdc=0. {_OWNERS} | {vsc('1')} | {vsc('2')}",
        "impcor": "itable=0 tap=0. refact=0. imfact=0.",
        "ntermdc": "name=''12 nconv=0 ndcbs=0 ndcln=0 mdc=0 vconv=0 vcmod=0. vconvn=0",
        "ntermdcconv": "ib=0 nbrdg=1 angmx=0. angmn=0. rc=0. xc=0. ebas=0. tr=1. tap=1. tpmx=1.5 tpmn=0.51 "
        "tstp=0.00625 setvl=0. dcpf=1. marg=0. cnvcod=1",
        "ntermdcbus": "idc=0 ib=0 area=1 zone=1 dcname=''12 idc2=0 rgrnd=0. owner=1",
        "ntermdclink": f"idc=0 jdc=0 dcckt='1'2 {since(31, 'met=1')} rdc=0. ldc=0.",
        "msline": f"ibus=0 jbus=0 mslid='&1'2 {since(31, 'met=1')} " + " ".join(f"dum{n}=?" for n in range(1, 10)),
        "zone": "izone=0 zoname=''12",
        "iatrans": "arfrom=0 arto=0 trid='1'2 ptran=0.",
        "owner": "iowner=0 owname=''12",
        "facts": "name=''12 ibus=0 jbus=0 mode=1 pdes=0. qdes=0. vset=1. shmx=9999. trmx=9999. vtmn=0.9 vtmx=1.1 "
        f"vsmx=1. imx=0. linx=0.05 {since(30, 'rmpct=100.')} owner=1 set1=0. set2=0. vsref=0 fcreg=0 {nreg} "
        f"mname=''12 {last_nreg}",
        "swshunt": "ibus=0 "
        + since(35, "shntid='1'2")
        + f" modsw=1 {since(32, 'adjm=0 stat=1')} vswhi=1. vswlo=1. swreg=0 {nreg} {since(30, 'rmpct=100.')} "
        f"rmidnt=''12 binit=0. {name_in_36} {blocks} {last_nreg}",
        "gne": "name=''12 model=''80 nterm=1 bus1=? bus2=? nreal=0 nintg=0 nchar=0 | stat=1 owner=1 nmet=?",
        "indmach": f"ibus=0 imid='1'2 stat=1 sc=1 dc=2 area=1 zone=1 owner=1 {name_in_36} tc=1 bc=1 mbase=100. "
        "ratekv=0. pcode=1 pset=0. hconst=1. aconst=? bconst=? dconst=? econst=? ra=? xa=? xm=? r1=? x1=? r2=? x2=? "
        "x3=? e1=? se1=? e2=? se2=? ia1=? ia2=? xamult=?",
        "sub": "isub=0 name=''40 lati=0. long=0. srg=0.1",
        "subnode": "inode=0 name=''40 ibus=0 stat=1 vm=? va=?",
        "subswd": "inode=0 jnode=0 swdid='1'2 name=''40 type=1 stat=1 nstat=1 xpu=0.0001 "
        + since(36, "ratingset=''40", ratings(count=3)),
        "subterm": "ibus=0 inode=0 type=''1 jbus=? kbus=? eqid='1'12",
    }
    return {
        section: tuple(tuple(map(_field, line.split())) for line in declaration.split("|"))
        for section, declaration in declarations.items()
    }
