"""Compiles the parts of the libraries that the service imports, which is far less than all that they ship.

Python would do it at the first start, but not where PYTHONDONTWRITEBYTECODE is set, and then every start would be slow.
"""

import ast
import compileall
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from itertools import groupby
from pathlib import Path

APP = Path(__file__).parents[1] / "app"
# These are loaded by name, by the libraries themselves.
LOADED_INDIRECTLY = {"psycopg", "sqlalchemy.dialects.sqlite", "sqlalchemy.dialects.postgresql", "httpcore"}
_PROCESSES = 2


def imported_names() -> set[str]:
    """Finds the modules that the source imports, also inside functions, where the slowest libraries are imported."""
    names = set(LOADED_INDIRECTLY)
    for node in (node for path in APP.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {name for name in names if not name.startswith("app.")}


def compile_by_importing(names: list[str]) -> None:
    sys.dont_write_bytecode = False
    for name in names:
        with suppress(ImportError):  # the name is a class or a function, or the module is another system's
            import_module(name)


if __name__ == "__main__":
    compileall.compile_dir(APP, quiet=1)
    libraries = [list(names) for _, names in groupby(sorted(imported_names()), lambda name: name.partition(".")[0])]
    with ProcessPoolExecutor(_PROCESSES) as processes:
        list(processes.map(compile_by_importing, libraries))
