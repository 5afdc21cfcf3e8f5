"""Pausing Python's garbage collector while a large library loads."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """An import makes many objects and little garbage, yet sets off searches of all memory.

    Only a caller that finds the collector on turns it off, so no order of threads leaves it off.
    """
    if not gc.isenabled():
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()
