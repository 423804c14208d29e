"""The layout that `pandapower.to_json` writes, read as plain data.

An object is {"_module", "_class", "_object"}. A table's "_object" is JSON again, in pandas' split layout.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from qss.formats.pandapower.net import RawTable, is_wanted
from qss.model.errors import CaseError

_REMEDY = "save the net again with pandapower.to_json"


def parse_json(text: str, path: Path) -> dict[str, Any]:
    """The net's entries by name: tables, numbers, text and options."""
    net = _loads(text, str(path))
    if isinstance(net, dict) and net.get("_class") == "pandapowerNet":
        net = net.get("_object")
        if isinstance(net, str):
            net = _loads(net, f"{path}: the net")
    if not isinstance(net, dict) or "bus" not in net:
        raise CaseError(f"{path}: expected a pandapower net with a bus table; {_REMEDY}")
    return {name: _entry(value, f"{path}: table {name!r}") for name, value in net.items() if is_wanted(name)}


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


def _entry(value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("_class") == "DataFrame" and value.get("orient", "split") == "split":
        return _table(value.get("_object"), where)
    return _scalar(value) if "_class" in value else {key: _scalar(item) for key, item in value.items()}


def _scalar(value: Any) -> Any:
    """numpy's scalars are wrapped, and its flags spelled as text."""
    if not isinstance(value, dict) or value.get("_module") != "numpy":
        return value
    inner = value.get("_object")
    return inner == "true" if inner in ("true", "false") else inner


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
