"""The defaults and counts that depend on other records. They are written out, as not every program knows them."""

from collections import Counter

from qss.formats.raw_writer.document import MULTI_TERMINAL_PARTS, Document

_FROM_BUS = {
    "load": {"area": "area", "zone": "zone", "owner": "owner"},
    "indmach": {"area": "area", "zone": "zone", "owner": "owner"},
    **{section: {"o1": "owner"} for section in ("generator", "acline", "transformer")},
}
_ON_SYSTEM_BASE = {"generator": ("mbase",), "indmach": ("mbase",), "transformer": ("sbase1_2", "sbase2_3", "sbase3_1")}
_RATIOS = {"windv": 1.0, "rma": 1.1, "rmi": 0.9}


def fill_defaults(document: Document) -> None:
    buses, base_mva = {bus.get("ibus"): bus for bus in document["bus"].values()}, document.header.get("sbase", 100.0)
    for section, fields in _FROM_BUS.items():
        for record in document[section].values():
            bus = buses.get(record.get("ibus"), {})
            for field, of_bus in fields.items():
                record.setdefault(field, bus.get(of_bus, 1))
            for field in _ON_SYSTEM_BASE.get(section, ()):
                record.setdefault(field, base_mva)
    for unit in document["transformer"].values():
        for n, end in enumerate(("ibus", "jbus", "kbus") if unit.get("cw") == 2 else (), start=1):
            for field, ratio in _RATIOS.items():
                unit.setdefault(f"{field}{n}", ratio * buses.get(unit.get(end), {}).get("baskv", 0.0))
    for part, count in MULTI_TERMINAL_PARTS.items():
        found = Counter(record.get("name") for record in document[part].values())
        for link in document["ntermdc"].values():
            link[count] = found[link.get("name")]
