"""Records that do not act on the grid, so that a fault in one is no reason to refuse the file."""

from collections.abc import Mapping

from qss.formats.raw.draft import ISOLATED_BUS, LOAD_BUS
from qss.formats.raw.layouts import Record

# The field that is 0 when the element is out of service.
_STATUS = {
    **dict.fromkeys(("load", "fixed shunt"), "STATUS"),
    **dict.fromkeys(("generator", "transformer", "switched shunt", "induction machine"), "STAT"),
    **dict.fromkeys(("branch", "switching device"), "ST"),
    **dict.fromkeys(("two-terminal DC", "VSC DC", "multi-terminal DC"), "MDC"),
    "FACTS": "MODE",
}


def is_switched_off(section: str, record: Record) -> bool:
    status = _STATUS.get(section)
    return status is not None and record.get(status) == 0 and all(flaw.field != status for flaw in record.flaws)


def idle_records(records: Mapping[str, list[Record]]) -> list[tuple[str, Record]]:
    """The elements that are out of service, or that their bus or converter takes out, each with its section."""
    isolated = {bus["I"] for bus in records["bus"] if bus["IDE"] == ISOLATED_BUS}
    load_buses = {bus["I"] for bus in records["bus"] if bus["IDE"] == LOAD_BUS}

    def is_cut_off(section: str, record: Record) -> bool:
        if section == "generator" and record["I"] in load_buses:
            return True
        if section == "VSC DC":
            return any(converter["TYPE"] == 0 for converter in record.parts)
        ends = [record[end] in isolated for end in "IJK" if record.get(end)]
        return all(ends) if record.get("K") else any(ends)

    return [
        (section, record)
        for section in _STATUS
        for record in records[section]
        if is_switched_off(section, record) or is_cut_off(section, record)
    ]
