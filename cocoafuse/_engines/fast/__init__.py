"""The fast engine: a hand-derived gradient, compiled by numba, under nutpie's NUTS."""

import importlib.util

from cocoafuse._support.collector import collector_paused

_missing = [name for name in ("numba", "nutpie") if importlib.util.find_spec(name) is None]
if _missing:
    raise ImportError(
        f'engine="fast" needs {" and ".join(_missing)}. Install cocoafuse\'s wheel or folder '
        'with that extra, as in pip install ".[fast]"; or use engine="embedded".'
    )
with collector_paused():
    importlib.import_module("numba")
