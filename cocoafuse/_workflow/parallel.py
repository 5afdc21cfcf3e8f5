"""Independent fits side by side, on whichever joblib backend is active."""

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import joblib
from joblib import parallel

Item = TypeVar("Item")
Result = TypeVar("Result")

_LOCAL = (
    parallel.LokyBackend,
    parallel.MultiprocessingBackend,
    parallel.ThreadingBackend,
    parallel.SequentialBackend,
)


def plan(n_jobs: Any, cores: int, tasks: int, long: bool) -> tuple[int, int]:
    """Return how many tasks to run at once, and the cores that each may use.

    Without ``n_jobs``, joblib's configuration decides. Without that either, only ``long`` work
    goes to worker processes, each of which spends seconds on imports.
    """
    if n_jobs is not None and (
        not isinstance(n_jobs, numbers.Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise ValueError(f"n_jobs is {n_jobs!r}; give a whole number from 1 up, -1 or None.")
    backend, configured = parallel.get_active_backend()
    if not isinstance(backend, _LOCAL):  # a cluster offers one slot for each of its cores
        return (1, cores) if n_jobs == 1 else (-1, 1)
    asked = configured if n_jobs is None else int(n_jobs)
    if asked is None:
        asked = cores if long else 1
    workers = max(1, min(asked if asked > 0 else cores + 1 + asked, tasks))
    workers = backend.effective_n_jobs(workers)
    return workers, max(1, cores // workers)


def _numbered(function: Callable[[Item], Result], item: Item, number: int) -> tuple[int, Result]:
    return number, function(item)


def each(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int, threads: bool = False
) -> Iterator[tuple[int, Result | None]]:
    """Yield positions and results as they finish; None for an item that kills its process.

    With ``threads`` the workers are threads, unless the user has chosen a backend.
    """
    if workers == 1:
        yield from enumerate(map(function, items))
        return
    # Dask would keep a large argument on one worker alone, and could not repeat the tasks that
    # need it if that worker were lost. What is bound to the function travels with each task.
    left: dict[int, Any] = {
        i: joblib.delayed(functools.partial(_numbered, function, item))(i)
        for i, item in enumerate(items)
    }
    streams = parallel.get_active_backend()[0].supports_return_generator
    pool = functools.partial(joblib.Parallel, n_jobs=workers, batch_size=1, pre_dispatch="all")
    if threads:
        pool = functools.partial(pool, prefer="threads")
    try:
        for i, result in pool(return_as="generator_unordered" if streams else "list")(
            list(left.values())
        ):
            del left[i]
            yield i, result
    except BrokenExecutor:  # one death stops the whole pool, so run the rest singly to find it
        for i, task in left.items():
            try:
                yield pool()([task])[0]
            except BrokenExecutor:
                yield i, None
