"""Writing times as the user does."""

from __future__ import annotations

import numpy as np
from matplotlib.axis import Axis

from sc_sbm._anndata.times.column import Times
from sc_sbm.pl._canvas import plain


def time_tick(times: Times, time: float) -> str:
    """Write a time briefly: "8h" where the user did, and else the number."""
    return _own_label(times, time) or f"{time:g}"


def time_name(times: Times, time: float) -> str:
    """Write a time so that it stands alone: "8h", "2.5 days" or "day 3"."""
    unit = times.reading["unit"]
    return _own_label(times, time) or (f"{time:.4g} {unit}" if unit else f"{times.key} {time:.4g}")


def mark_times(axis: Axis, times: Times, points: np.ndarray, places: np.ndarray, room: int) -> None:
    """Tick the time `points` at `places`, and label as many as fit on an axis `room` characters long."""
    labels, taken = [], -np.inf
    for point, place in zip(points, room * (places - places[0]) / (np.ptp(places) or 1), strict=True):
        label = time_tick(times, point)
        half = (len(label) + 0.5) / 2 if axis.axis_name == "x" else 0.5  # type: ignore[attr-defined]
        fits = place - half >= taken
        labels.append(plain(label) if fits else "")
        taken = place + half if fits else taken
    axis.set_ticks(places, labels)


def _own_label(times: Times, time: float) -> str | None:
    labels = np.asarray(times.reading["labels"])[np.asarray(times.reading["numbers"]) == time]
    if not len(labels):
        return None
    label = str(labels[0]).strip()
    try:
        float(label)
    except ValueError:
        return label.removesuffix(" 00:00:00").removesuffix("T00:00:00")
    return None
