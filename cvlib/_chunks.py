"""Run independent chunks of work on this machine's cores, or wherever joblib is configured to.

Callers put spawned seeds in the tasks and never size them by the number of workers, so a result
does not depend on where it was computed. The reference page "Using a cluster" has the recipe.

Each chunk holds BLAS to one thread. Apple's Accelerate cannot be limited once it is loaded, so
there only VECLIB_MAXIMUM_THREADS=1 does that. Where no thread can start, as in Pyodide, the
chunks run one after another. With many cores, processes beat threads, which wait for the
interpreter.
"""

import contextvars
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 2.0
_inside_chunk = contextvars.ContextVar("inside_chunk", default=False)


def run_chunks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    progress: str | None = None,
    parallel: bool = True,
) -> list[Result]:
    """Return ``function(task)`` for each task, in order.

    `progress` labels a bar that appears in a terminal once the run proves long. A notebook gets
    none, since even an erased bar stays among its outputs. For a cluster, `function` and the
    tasks must be picklable.
    """
    tasks = list(tasks)
    parallel = parallel and len(tasks) > 1 and not _inside_chunk.get()
    results = _in_parallel(function, tasks) if parallel else (function(task) for task in tasks)
    with one_blas_thread(), closing(results):
        if progress is None or sys.stderr is None or not sys.stderr.isatty():
            return list(results)
        from tqdm import tqdm

        bar = partial(tqdm, leave=False, unit="chunk", delay=_SECONDS_BEFORE_BAR)
        return list(bar(results, progress, len(tasks)))


def _in_parallel(
    function: Callable[[Task], Result], tasks: list[Task]
) -> Generator[Result, None, None]:
    import joblib

    with joblib.parallel_config() as settings:
        jobs = settings["n_jobs"] if isinstance(settings["n_jobs"], int) else -1
    backend = settings["backend"] if hasattr(settings["backend"], "effective_n_jobs") else None
    if backend is None and settings["prefer"] != "processes":
        # joblib's own threads are polled every 10 ms, which is longer than many whole estimates.
        yield from _on_threads(function, tasks, joblib.cpu_count() + 1 + jobs if jobs < 0 else jobs)
        return
    form = "generator" if backend is None or backend.supports_return_generator else "list"
    # No arguments: Dask would keep a large one on a single worker, and lose it with that one.
    calls = (joblib.delayed(partial(_run_chunk, function, task))() for task in tasks)
    yield from joblib.Parallel(n_jobs=jobs, return_as=form)(calls)


def _on_threads(
    function: Callable[[Task], Result], tasks: list[Task], threads: int
) -> Generator[Result, None, None]:
    pool = ThreadPoolExecutor(max(min(threads, len(tasks)), 1))
    caller = contextvars.copy_context()  # carries numpy.errstate into the threads
    each: Any = map
    with suppress(RuntimeError):  # Python in a browser cannot start a thread
        if threads > 1 and pool.submit(int):
            each = pool.map
    try:
        yield from each(lambda task: caller.copy().run(_run_chunk, function, task), tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _run_chunk(function: Callable[[Task], Result], task: Task) -> Result:
    token = _inside_chunk.set(True)
    try:
        with one_blas_thread():
            return function(task)
    finally:
        _inside_chunk.reset(token)


class _BlasLimit:
    """The limit belongs to the whole process: the first in sets it, and the last out lifts it."""

    lock = threading.Lock()
    holders = 0
    held = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, because its rounding depends on how it divides the work."""
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.held.enter_context(_blas_libraries().limit(limits=1))
        _BlasLimit.holders += 1
    try:
        with _blas_libraries().limit(limits=1):  # MKL and OpenMP keep a limit for each thread too
            yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.held.close()


@cache
def _blas_libraries() -> Any:
    """Scan the loaded libraries, once: it takes milliseconds."""
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
