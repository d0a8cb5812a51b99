"""Run a user's network over an array, a batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import Any

import numpy as np
import torch

from sc_sbm import _checks
from sc_sbm._checks import as_array
from sc_sbm._progress import progress_bar


def as_input(values: np.ndarray, module: torch.nn.Module) -> torch.Tensor:
    """Return a tensor of the type and on the device of the module's parameters."""
    floats = (tensor for tensor in chain(module.parameters(), module.buffers()) if tensor.is_floating_point())
    return torch.from_numpy(np.array(values)).to(next(floats, torch.empty(0, device="cpu")))


@contextmanager
def plainly_on(device: torch.device) -> Iterator[None]:
    """Run a network at its own precision, and make its new tensors on its own device."""
    with (
        device,
        torch.autocast(device.type, enabled=False) if device.type in ("cpu", "cuda") else nullcontext(),
    ):
        yield


def in_batches(function: Callable[[Any], Any], name: str, values: Any, batch_size: int) -> np.ndarray:
    """Apply `function` along the first axis; a torch module, or a method of one, gets tensors."""
    values, batch_size = as_array(values), _checks.count(batch_size, "batch_size")
    if not values.ndim or not len(values):
        raise ValueError(
            f"`{name}` needs at least one item along the first axis; the shape is {values.shape}."
        )
    owner, result = getattr(function, "__self__", function), np.empty(0)
    for first in progress_bar(range(0, len(values), batch_size), name):
        batch = values[first : first + batch_size]
        with torch.no_grad():
            output = function(as_input(batch, owner) if isinstance(owner, torch.nn.Module) else batch.copy())
        if not isinstance(output, np.ndarray | torch.Tensor):
            raise TypeError(f"`{name}` must return one array or tensor, not {type(output).__name__}.")
        output = as_array(output)
        if output.shape[:1] != batch.shape[:1]:
            raise ValueError(
                f"`{name}` must return a row an input, but made {output.shape} of {batch.shape}."
            )
        if not first:
            shape = (len(values), *output.shape[1:])
            what = f"The result of `{name}`, of shape {shape},"
            _checks.fits_in_memory(output[0].nbytes * len(values), what, "Pass fewer at a time.")
            result = np.empty(shape, output.dtype)
        result[first : first + batch_size] = output
    return result
