"""Services that higher layers lend to lower ones, so that imports run one way.

`case.write()` and `result.plot()` are methods of low layers whose work is done in `formats` and
`report`. The package root names the provider of each; it is imported on first use.
"""

import importlib
from typing import Any

_providers: dict[str, str] = {}


def provide(service: str, target: str) -> None:
    """Name the function, as "module:function", that performs a service."""
    _providers[service] = target


def call(service: str, *args: Any, **kwargs: Any) -> Any:
    module, function = _providers[service].split(":")
    return getattr(importlib.import_module(module), function)(*args, **kwargs)
