"""The example cases that ship with qss."""

from pathlib import Path

from qss.model.errors import CaseError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds them inside the package, a checkout beside it.
_FOLDER = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise CaseError(f"there is no example {name!r}; {suggest(name, example_names())}")
    return _FOLDER / f"{name}.toml"
