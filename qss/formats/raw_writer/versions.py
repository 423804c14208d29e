"""Fitting a source's records to the version that is written, and naming what that one has no place for."""

from collections import Counter, defaultdict

from qss.formats.raw_writer.document import Document, Record
from qss.formats.raw_writer.layouts import ONLY_IN_36, SUBSTATION_PARTS, TITLES, fields_of
from qss.formats.raw_writer.notes import Notes

MOST_POINTS_IN_33 = 11  # of an impedance correction table
_NUMBERED_SECTIONS = ("gne", "impcor")  # whose fields no one layout lists
_RATINGS = [f"rate{n}" for n in range(1, 13)]


def fit_to_version(document: Document, version: int, as_json: bool, notes: Notes) -> None:
    _from_old_versions(document)
    _from_36(document, notes)
    if version < 34:
        _to_33(document, notes)
    if not as_json and (others := [*document.other_tables, *document.other_groups.keys() - {"general"}]):
        notes.about_file(f"RAW has no place for the source's {', '.join(sorted(others))}; write RAWX to keep them")
    if not (as_json and document.other_groups):
        _drop_unknown_fields(document, version, notes)


def _from_old_versions(document: Document) -> None:
    for bus in document["bus"].values():
        gl, bl = bus.pop("gl", 0.0), bus.pop("bl", 0.0)
        if gl or bl:
            document.append("fixshunt", {"ibus": bus["ibus"], "gl": gl, "bl": bl})
    for section, fields in (
        ("acline", ("ibus", "jbus")),
        ("sysswd", ("ibus", "jbus")),
        ("msline", ("ibus", "jbus")),
        ("ntermdclink", ("idc", "jdc")),
    ):
        for record in document[section].values():
            if record.get(fields[1], 0) < 0:
                record["met"] = 2
            record |= {field: abs(record[field]) for field in fields if field in record}


def _from_36(document: Document, notes: Notes) -> None:
    rating_sets = {record.get("name"): record for record in document["swdratingset"].values()}
    for section, count in (("sysswd", 12), ("subswd", 3)):
        for device in document[section].values():
            if "ratingset" in device:
                ratings = rating_sets.get(device.pop("ratingset"), {})
                device |= {name: ratings[name] for name in _RATINGS[:count] if name in ratings}
    for section in ONLY_IN_36:
        if document[section]:
            notes.about_file(f"the source's {TITLES[section].lower()} data needs version 36, and is left out")
            document[section].clear()
    if any(keyword == "swdratnam" for keyword, _ in document.system):
        notes.about_file("the source's SWDRATNAM lines need version 36, and are left out")
        document.system = [entry for entry in document.system if entry[0] != "swdratnam"]


def _to_33(document: Document, notes: Notes) -> None:
    if document.system:
        notes.about_file("version 33 has no system-wide data, so the solver settings and rating names are left out")
        document.system = []
    if document["sub"]:
        notes.about_file("version 33 has no substations, so their nodes and switches are left out")
        for section in ("sub", *SUBSTATION_PARTS):
            document[section].clear()
    for key, device in document["sysswd"].items():
        notes.add("line", key, "version 33 has no switching devices; it is written as a branch")
        kept = {name: value for name, value in device.items() if name not in ("nstat", "stype")}
        document["acline"][key] = {"xpu": 1e-4} | kept | {"stat": int(device.get("stat") != 0)}
    document["sysswd"].clear()
    for key, load in document["load"].items():
        if load.get("dgenm") == 1:
            notes.add("load", key, "version 33 has no distributed generation; it is netted off the load")
            load |= {"pl": load.get("pl", 0) - load.pop("dgenp", 0), "ql": load.get("ql", 0) - load.pop("dgenq", 0)}
            del load["dgenm"]
    _one_switched_shunt_a_bus(document)
    _real_corrections(document, notes)


def _one_switched_shunt_a_bus(document: Document) -> None:
    """The others are written anew from the case, as are those with a block out of service."""
    seen: Counter[int] = Counter()
    for key, shunt in list(document["swshunt"].items()):
        seen[shunt["ibus"]] += 1
        all_blocks_on = all(shunt.get(f"s{n}") != 0 or not shunt.get(f"n{n}") for n in range(1, 9))
        if seen[shunt["ibus"]] > 1 or shunt.get("shntid", "1") != "1" or not all_blocks_on:
            del document["swshunt"][key]


def _real_corrections(document: Document, notes: Notes) -> None:
    """The transformers that used a table which cannot be written get their impedance from the case."""
    tables: dict[int, dict[str, Record]] = defaultdict(dict)
    for key, point in document["impcor"].items():
        tables[point["itable"]][key] = point
    dropped = set()
    for number, points in tables.items():
        if len(points) > MOST_POINTS_IN_33 or any(point.get("imfact") for point in points.values()):
            notes.add("correction table", number, "version 33 takes at most 11 real factors; it is left out")
            dropped.add(number)
            for key in points:
                del document["impcor"][key]
    for unit in document["transformer"].values():
        unit |= {field: 0 for field in ("tab1", "tab2", "tab3") if unit.get(field) in dropped}


def _drop_unknown_fields(document: Document, version: int, notes: Notes) -> None:
    for section in document.sections():
        if section not in TITLES or section in _NUMBERED_SECTIONS:
            continue
        known, newest, lost = fields_of(section, version), fields_of(section), dict[str, None]()
        for record in document[section].values():
            for name in [name for name in record if name not in known]:
                value = record.pop(name)
                if value and (name not in newest or value != newest[name].default):
                    lost[name.upper()] = None
        if lost:
            names = ", ".join(lost) if len(lost) < 7 else f"{', '.join(list(lost)[:6])} and {len(lost) - 6} more fields"
            notes.about_file(f"version {version} has no place for {names} of the {TITLES[section].lower()} data")
