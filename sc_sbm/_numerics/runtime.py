"""How a public call runs: its threads, and torch's modes. The user's settings are put back afterwards."""

from __future__ import annotations

import ctypes
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import Any, ParamSpec, TypeVar

import torch
from threadpoolctl import ThreadpoolController

from sc_sbm._progress import one_bar, progress_bar, stopped_by

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

# More threads than this only queue for the interpreter's lock.
_MOST_WORKERS = 4
# A pass over fewer numbers is done before a thread has started.
_LEAST_SHARED_FLOATS = 2**18


class _Limits:
    """What `one_thread` has taken from the process, while any thread is within it."""

    lock = threading.Lock()
    own = threading.local()  # `n_threads`: how many torch had in this thread
    n_holders = 0
    blas: Any = None


def public_call(function: Callable[P, R]) -> Callable[P, R]:
    """Run a function with one progress bar, outside the caller's autocast and default device."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with ExitStack() as stack:
            stack.enter_context(one_bar(show=bool(kwargs.get("progress", True))))
            for device in ("cpu", "cuda"):
                if torch.is_autocast_enabled(device):
                    stack.enter_context(torch.autocast(device, enabled=False))
            if torch.empty(0).device.type != "cpu":
                stack.enter_context(torch.device("cpu"))
            return function(*args, **kwargs)

    return call


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch and BLAS to one thread: small steps gain nothing from more, and wait for busy cores."""
    if getattr(_Limits.own, "n_threads", None):
        yield
        return
    n_threads = torch.get_num_threads()  # Asking also sets a new thread up, which would undo the limit.
    # torch.set_num_threads would also limit, for good, each thread that first uses torch meanwhile.
    with _one_blas_thread(), _pools("openmp").limit(limits=1):
        _Limits.own.n_threads, n_mkl_threads = n_threads, _mkl_setter()(1)
        try:
            yield
        finally:
            _Limits.own.n_threads = None
            _mkl_setter()(n_mkl_threads)


def in_parallel(function: Callable[[T], R], items: Sequence[T], description: str) -> list[R]:
    """Apply a function to independent items, on as many threads as the user gave torch."""
    is_over = threading.Event()

    def work(item: T) -> R:
        with one_thread(), one_bar(show=False), stopped_by(is_over):
            _Limits.own.n_threads = 1  # A worker starts no workers of its own.
            return function(item)

    with one_thread():
        n_workers = min(len(items), _Limits.own.n_threads, _MOST_WORKERS)
        if n_workers < 2:
            return [function(item) for item in progress_bar(items, description)]
        pool = ThreadPoolExecutor(n_workers)
        try:
            futures = [pool.submit(copy_context().run, work, item) for item in items]
            return [future.result() for future in progress_bar(futures, description)]
        finally:
            is_over.set()
            pool.shutdown(cancel_futures=True)


def side_by_side(function: Callable[[T], R], items: Sequence[T], n_floats: float) -> list[R]:
    """Apply a function to the parts of one short pass over `n_floats` numbers, in threads if these pay."""
    if n_floats < _LEAST_SHARED_FLOATS:
        return list(map(function, items))
    with one_bar(show=False):
        return in_parallel(function, items, "")


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS, which has one setting for the whole process, until the last thread has left."""
    with _Limits.lock:
        if not _Limits.n_holders:
            _Limits.blas = _pools("blas").limit(limits=1)
        _Limits.n_holders += 1
    try:
        yield
    finally:
        with _Limits.lock:
            _Limits.n_holders -= 1
            if not _Limits.n_holders:
                _Limits.blas.restore_original_limits()


@functools.cache
def _pools(kind: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=kind)


@functools.cache
def _mkl_setter() -> Callable[[int], int]:
    """Find the calling thread's setting in the MKL that is built into torch, where there is one."""
    try:
        return ctypes.CDLL(torch._C.__file__).MKL_Set_Num_Threads_Local
    except (OSError, AttributeError):
        return int
