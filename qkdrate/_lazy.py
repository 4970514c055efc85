"""Public names that are imported on first use."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module


def exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``.

    `homes` maps each module to its public names; with none, the module itself is public.
    """
    places = {name: home for home, names in homes.items() for name in names.split() or [home]}

    def attribute(name: str) -> object:
        if name not in places:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{places[name]}")
        value = getattr(module, name) if homes[places[name]] else module
        setattr(sys.modules[package], name, value)
        return value

    return attribute, lambda: sorted(places)
