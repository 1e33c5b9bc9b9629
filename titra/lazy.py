"""Packages whose names are imported on first use."""

import ast
import inspect
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, *, subpackages: Sequence[str] = ()
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that imports its `__all__` under `if TYPE_CHECKING`.

    Each name comes from where that block says, so a type checker and a program cannot disagree.
    """
    module = sys.modules[package]

    @cache
    def homes() -> dict[str, str]:
        statements = ast.walk(ast.parse(inspect.getsource(module)))
        imports = [node for node in statements if isinstance(node, ast.ImportFrom)]
        return {alias.name: str(node.module) for node in imports for alias in node.names}

    def find(name: str) -> Any:
        if name in subpackages:
            return import_module(f"{package}.{name}")
        if name in module.__all__:
            return getattr(import_module(homes()[name]), name)
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return find, lambda: sorted([*module.__all__, *subpackages])
