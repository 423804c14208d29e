"""A PSS/E case as records, apart from any version or syntax. Sections and fields have their RAWX names."""

from collections import Counter, defaultdict
from typing import Any

Record = dict[str, Any]  # a field that is absent has its default

MULTI_TERMINAL_PARTS = {"ntermdcconv": "nconv", "ntermdcbus": "ndcbs", "ntermdclink": "ndcln"}  # and their counts

# The ids that the reader gives to what it makes of a record.
_KEYS = {
    "bus": "{ibus}",
    "load": "{ibus}-{loadid}",
    "fixshunt": "{ibus}-{shntid}",
    "generator": "{ibus}-{machid}",
    "acline": "{ibus}-{jbus}-{ckt}",
    "sysswd": "{ibus}-{jbus}-{ckt}",
    "transformer": "{ibus}-{jbus}-{ckt}",
    "area": "{iarea}",
    "twotermdc": "{name}",
    "vscdc": "{name}",
    "ntermdc": "{name}",
    "ntermdcconv": "{name}-{ib}",
    "ntermdcbus": "{name}-dc{idc}",
    "ntermdclink": "{name}-{idc}-{jdc}-{dcckt}",
    "msline": "{ibus}-{jbus}-{mslid}",
    "zone": "{izone}",
    "facts": "{name}",
    "swshunt": "{ibus}-sw{shntid}",
    "indmach": "{ibus}-{imid}",
}
_THREE_WINDING_KEY = "{ibus}-{jbus}-{kbus}-{ckt}"
_DEFAULT_IDS = {"loadid": "1", "shntid": "1", "machid": "1", "ckt": "1", "dcckt": "1", "imid": "1", "mslid": "&1"}


class Document:
    """Each section holds its records in order, under the id of the element that they stand for."""

    def __init__(self) -> None:
        self._sections: dict[str, dict[str, Record]] = defaultdict(dict)
        self._uses: Counter[tuple[str, str]] = Counter()
        self.system: list[tuple[str, Record]] = []  # the system-wide lines, by keyword
        self.other_tables: dict[str, Any] = {}  # of a RAWX network, which RAW has no section for
        self.other_groups: dict[str, Any] = {}  # what a RAWX file holds beside its network

    def __getitem__(self, section: str) -> dict[str, Record]:
        return self._sections[section]

    @property
    def header(self) -> Record:
        return self["caseid"].setdefault("", {})

    def sections(self) -> list[str]:
        return [name for name, records in self._sections.items() if records]

    def append(self, section: str, record: Record) -> None:
        """Add a record of a file, under the id that the reader gives it."""
        pattern = _THREE_WINDING_KEY if section == "transformer" and record.get("kbus") else _KEYS.get(section, "")
        key = pattern.format_map(_KeyFields(record))
        counted = "acline" if section == "sysswd" else section, key
        self._uses[counted] += 1
        self[section][key if self._uses[counted] == 1 else f"{key}#{self._uses[counted]}"] = record


class _KeyFields:
    def __init__(self, record: Record) -> None:
        self._record = record

    def __getitem__(self, field: str) -> Any:
        value = self._record.get(field) or _DEFAULT_IDS.get(field, "")
        return abs(value) if isinstance(value, int) else value  # a minus sign only marks the metered end
