"""The command that writes the page."""

from __future__ import annotations

from argparse import Namespace

import sc_sbm
from sc_sbm.cli import _files
from sc_sbm.cli._arguments import REPORT_FLAGS
from sc_sbm.pl._page import output


def report(arguments: Namespace) -> None:
    """Write the report of a fitted file."""
    output.checked(arguments.output)
    given = {name: value for name in REPORT_FLAGS if (value := getattr(arguments, name)) is not None}
    sc_sbm.pl.report(_files.read(arguments.input), arguments.output, **given)
    print(f"Wrote {arguments.output}")
