"""Compiling C functions with numba, under a cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.extending import register_jitable

# Marks a function that compiled code may call, and that becomes part of its caller.
inlined = register_jitable(error_model="numpy", forceinline=True)


def compiled(*arguments: Any) -> Callable[[Any], Any]:
    """Compile a C function. numba caches it beside its file or, failing that, for the user.

    numba looks only at the date and size of that one file. So the cached function is named after
    the contents of every file in this folder, and any change or upgrade compiles it again.
    """

    def compile_it(function: Any) -> Any:
        sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
        function.__qualname__ += "_" + hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]
        options = {"sig": types.int64(*arguments), "error_model": "numpy"}
        try:
            return numba.cfunc(cache=bool(sources), **options)(function)
        except (RuntimeError, OSError):  # nowhere to write
            return numba.cfunc(**options)(function)

    return compile_it
