"""The layout that `pandapower.to_json` writes, read as plain data.

An object is {"_module", "_class", "_object"}. A table's "_object" is JSON again, in pandas' split layout.
Before version 1.6, a table was a plain dictionary of columns, each a dictionary by index.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from qss.formats.pandapower.net import RawTable, is_wanted
from qss.model.errors import CaseError

_REMEDY = "save the net again with pandapower.to_json"
_SETTINGS = ("user_pf_options", "std_types", "dtypes")  # dictionaries that are no tables
_SLACK_CELLS = 10_000  # that a table by columns may leave out, beyond half of them


def parse_json(text: str, path: Path) -> dict[str, Any]:
    """The net's entries by name: tables, numbers, text and options.

    A table that cannot be read is there as its error, which matters only if the table is needed.
    """
    net = _loads(text, str(path))
    if isinstance(net, dict) and net.get("_class") == "pandapowerNet":
        net = net.get("_object")
        if isinstance(net, str):
            net = _loads(net, f"{path}: the net")
    if not isinstance(net, dict) or "bus" not in net:
        raise CaseError(f"{path}: expected a pandapower net with a bus table; {_REMEDY}")
    if isinstance(parameters := net.pop("parameters", None), dict) and isinstance(parameters.get("parameter"), dict):
        net |= parameters["parameter"]
    entries = {}
    for name in filter(is_wanted, net):
        try:
            entries[name] = _entry(name, net[name], f"{path}: table {name!r}")
        except CaseError as error:
            entries[name] = error
    return entries


def _loads(text: str, where: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        reason = "the text is cut off" if error.pos >= len(text.rstrip()) else error.msg.removesuffix(" at")
        place = f"line {error.lineno}, column {error.colno}"
        raise CaseError(f"{where}: {place}: not valid JSON: {reason}; {_REMEDY}") from None
    except RecursionError:
        raise CaseError(f"{where}: brackets are nested too deeply for a case file") from None
    except ValueError as error:
        raise CaseError(f"{where}: {str(error).partition(';')[0]}; {_REMEDY}") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r:.60} is given twice")
    return entries


def _entry(name: str, value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("_class") == "DataFrame" and value.get("orient", "split") == "split":
        return _table(value.get("_object"), where)
    if value.get("_class") == "DataFrame" and value["orient"] == "columns":
        content = value.get("_object")
        return _table_by_columns(_loads(content, where) if isinstance(content, str) else content, where)
    if name not in _SETTINGS and "_class" not in value and all(isinstance(item, dict) for item in value.values()):
        return _table_by_columns(value, where)
    return _scalar(value) if "_class" in value else {key: _scalar(item) for key, item in value.items()}


def _scalar(value: Any) -> Any:
    """numpy's scalars are wrapped, and its flags spelled as text."""
    if not isinstance(value, dict) or value.get("_module") != "numpy":
        return value
    inner = value.get("_object")
    return inner == "true" if inner in ("true", "false") else inner


def _table_by_columns(content: Any, where: str) -> RawTable:
    if not isinstance(content, dict) or not all(isinstance(cells, dict) for cells in content.values()):
        raise CaseError(f"{where}: expected a dictionary of columns; {_REMEDY}")
    index = list(dict.fromkeys(label for cells in content.values() for label in cells))
    if len(index) * len(content) > 2 * sum(map(len, content.values())) + _SLACK_CELLS:
        raise CaseError(f"{where}: its columns do not share one index; {_REMEDY}")
    index.sort(key=lambda label: (len(label), label))  # JSON made the numbers text, and may have sorted them so
    labels = [int(label) if label.isascii() and label.isdigit() and len(label) < 19 else label for label in index]
    return RawTable(labels, [(name, [cells.get(label) for label in index]) for name, cells in content.items()])


def _table(content: Any, where: str) -> RawTable:
    if isinstance(content, str):
        content = _loads(content, where)
    parts = [content.get(key) if isinstance(content, dict) else None for key in ("columns", "index", "data")]
    names, index, rows = parts
    if not (isinstance(names, list) and isinstance(index, list) and isinstance(rows, list)):
        raise CaseError(f"{where}: expected the lists columns, index and data; {_REMEDY}")
    if len(rows) != len(index):
        raise CaseError(f"{where}: {len(rows)} rows for an index of {len(index)}; {_REMEDY}")
    for label, row in zip(index, rows, strict=True):
        if not isinstance(row, list) or len(row) != len(names):
            raise CaseError(f"{where}: row {label!r:.40}: expected a list of {len(names)} values; {_REMEDY}")
    return RawTable(index, [(str(name), [row[at] for row in rows]) for at, name in enumerate(names)])
