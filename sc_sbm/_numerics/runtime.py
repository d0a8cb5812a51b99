"""How a public call runs: its threads, and torch's modes. The user's settings are put back afterwards."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

import torch
from threadpoolctl import ThreadpoolController

from sc_sbm._progress import one_bar, progress_bar

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

# More threads than this only queue for the interpreter's lock.
_MOST_WORKERS = 4


class _Limits:
    """What `one_thread` has taken from the process, while any thread is within it."""

    lock = threading.Lock()
    own = threading.local()
    n_holders = 0
    n_threads = 1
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
    if getattr(_Limits.own, "inside", False):
        yield
        return
    with _Limits.lock:
        if not _Limits.n_holders:
            _Limits.n_threads, _Limits.blas = torch.get_num_threads(), _blas().limit(limits=1)
        _Limits.n_holders += 1
        torch.set_num_threads(1)
    _Limits.own.inside = True
    try:
        yield
    finally:
        _Limits.own.inside = False
        with _Limits.lock:
            _Limits.n_holders -= 1
            torch.set_num_threads(_Limits.n_threads)
            if not _Limits.n_holders:
                _Limits.blas.restore_original_limits()


def in_parallel(function: Callable[[T], R], items: Sequence[T], description: str) -> list[R]:
    """Apply a function to independent items, on as many threads as the user gave torch."""

    def work(item: T) -> R:
        _Limits.own.inside = _Limits.own.worker = True
        torch.set_num_threads(1)
        with one_bar(show=False):
            return function(item)

    with one_thread():
        n_workers = min(len(items), _Limits.n_threads, _MOST_WORKERS)
        if len(items) == 1:
            return [function(items[0])]
        if n_workers < 2 or getattr(_Limits.own, "worker", False):
            return [function(item) for item in progress_bar(items, description)]
        pool = ThreadPoolExecutor(n_workers)
        try:
            futures = [pool.submit(work, item) for item in items]
            return [future.result() for future in progress_bar(futures, description)]
        finally:
            pool.shutdown(cancel_futures=True)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
