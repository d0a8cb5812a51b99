"""What the benchmark scripts share: their options, tables, clock and pictures."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")


def parser(description: str | None, *, pictures: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--timings", action="store_true", help="measure the wall times only")
    if pictures:
        options.add_argument(
            "--out", type=Path, default=Path(__file__).parent / "results", help="folder for pictures"
        )
    return options


def timed(function: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    begun = time.perf_counter()
    return function(*args, **options), time.perf_counter() - begun


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is small enough to keep with the docs."""
    from PIL import Image

    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, method=Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
    print(f"\nWrote {path}")
