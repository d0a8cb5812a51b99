"""Writing in a child process, which ends at the first error.

After a failed write, as on a full disk, HDF5 cannot close its file and may crash, and zarr's threads go on.
"""

from __future__ import annotations

import faulthandler
import os
import re
import signal
import sys
from collections.abc import Callable
from typing import NoReturn


def write_apart(write: Callable[[], None]) -> None:
    """Call `write` in a child, and raise its failure here."""
    reader, writer = os.pipe()
    try:
        child = os.fork()
    except (AttributeError, OSError):  # Windows cannot fork.
        child = None
    if child == 0:
        _run(write, writer)
    os.close(writer)
    with os.fdopen(reader, encoding="utf-8") as pipe:
        if child is None:
            write()
            return
        try:
            message = pipe.read()
        except BaseException:
            os.kill(child, signal.SIGKILL)
            raise
        finally:
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == signal.SIGINT:
        raise KeyboardInterrupt
    if number := re.search(r"errno (?:= )?(\d+)", message, re.IGNORECASE):
        raise OSError(int(number[1]), os.strerror(int(number[1])))
    if status:
        raise OSError(message or "The writing crashed, as it may when the disk or the memory is full.")


def _run(write: Callable[[], None], pipe: int) -> NoReturn:
    def fail(error: BaseException | None) -> NoReturn:
        os.write(pipe, str(error).encode(errors="replace"))
        os._exit(signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1)

    try:
        faulthandler.disable()
        # h5py only prints what fails in a destructor.
        sys.excepthook = lambda _, error, __: fail(error)
        sys.unraisablehook = lambda event: fail(event.exc_value)
        write()
        os._exit(0)
    except BaseException as error:
        fail(error)
