"""What a process does to itself, on POSIX systems and on Windows. It imports only the standard library."""

import ctypes
import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_NICENESS = 3  # too little to starve a training beside other work
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


@contextmanager
def starting_up() -> Iterator[None]:
    """Pauses the garbage collector during imports, and then exempts what they made.

    All of that is permanent. Searching it for garbage takes a fifth of a start, and would stall later work.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def lower_priority() -> None:
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _BELOW_NORMAL_PRIORITY_CLASS)  # -1 is this process
    elif hasattr(os, "nice"):
        os.nice(_NICENESS)


def limit(**values: int) -> None:
    """Limits this process, by the names of the RLIMIT constants. Windows has none, and macOS none on memory."""
    for name, value in values.items():
        with suppress(ImportError, ValueError):
            import resource

            resource.setrlimit(getattr(resource, f"RLIMIT_{name}"), (value, value))


def when_parent_ends(parent: int, then: Callable[[], object]) -> None:
    def watch() -> None:
        if sys.platform == "win32":  # where a process keeps its dead parent's ID
            import _winapi

            with suppress(OSError):
                _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.2)
        then()

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def handing_memory_back() -> Iterator[None]:
    """Returns to the system what was freed within. glibc would keep it, and the process would seem to leak."""
    try:
        yield
    finally:
        with suppress(OSError, AttributeError):  # another C library
            ctypes.CDLL("libc.so.6").malloc_trim(0)
