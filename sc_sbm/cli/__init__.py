"""The command ``sc-sbm``. Heavy imports wait until a command runs, so that ``--help`` is instant."""

from __future__ import annotations

import atexit
import gc
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sc_sbm.cli._arguments import build_parser

__all__ = ["main"]

_USER_ERRORS = (ValueError, KeyError, TypeError, OSError, MemoryError, FloatingPointError, ImportError)
# These are about the libraries' own code, and would read as if they were about the user's file.
_LIBRARY_NOTICES = (
    ".*invalid escape sequence|Writing zarr v2 data|Consolidated metadata|.*This setting .*will be removed"
    "|This process .* is multi-threaded"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    if argv is None:
        # The process is ours. Python would search the libraries' objects for garbage again and again
        # while they load, and once more at the end, which takes longer than a fit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with _warnings_as_lines():
            from sc_sbm.cli import _commands

            getattr(_commands, arguments.command)(arguments)
    except _USER_ERRORS as error:
        _say("error", error.args[0] if isinstance(error, KeyError) and error.args else error)
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    return 0


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    # How warnings show is a setting of the whole process, and so only the main thread's to change.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.filterwarnings("ignore", _LIBRARY_NOTICES)
        yield


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object) -> None:
    print(f"sc-sbm: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
