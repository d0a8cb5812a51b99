"""A program written against a release keeps working. Run this file to record additions."""

import argparse
import importlib
import inspect
import json
from pathlib import Path

import pytest

import sc_sbm
from sc_sbm.cli._arguments import build_parser

SNAPSHOT = Path(__file__).with_name("signatures.json")
# The one default that has changed, as it gave wrong fates.
CORRECTED = {("tl.fit_bridge", "*:epsilon=0.1"): "*:epsilon='auto'"}


def describe(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        marker = {"KEYWORD_ONLY": "*:", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*"}.get(
            parameter.kind.name, ""
        )
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        described.append(f"{marker}{parameter.name}{default}")
    return described


def interface():
    found = {}
    for package in sc_sbm.__all__:
        module = importlib.import_module(f"sc_sbm.{package}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, BaseException)
            found[path] = describe(value) if callable(value) and not is_error else []
            if inspect.isclass(value) and not is_error:
                for member, attribute in inspect.getmembers(value):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = (
                            describe(attribute) if inspect.isroutine(attribute) else []
                        )
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        found[f"sc-sbm {command}"] = [
            f"*:{flag}{'' if action.required else f'={action.default!r}'}"
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        ]
    return found


def keeps_working(old, new):
    old_positional, new_positional = ([p for p in each if not p.startswith("*")] for each in (old, new))
    in_order = new_positional[: len(old_positional)] == old_positional
    return in_order and set(old) <= set(new) and all("=" in p for p in set(new) - set(old))


def broken(released, current):
    corrected = {name: [CORRECTED.get((name, p), p) for p in old] for name, old in released.items()}
    return [
        name
        for name, old in corrected.items()
        if name not in current or not keeps_working(old, current[name])
    ]


def test_released_calls_still_work():
    assert broken(json.loads(SNAPSHOT.read_text()), interface()) == []


def test_the_snapshot_is_complete():
    assert json.loads(SNAPSHOT.read_text()) == interface(), "run this file to record what you added"


@pytest.mark.parametrize(
    ("new", "works"),
    [
        (["a", "b=1", "c=2", "*:k=0", "*:m=0"], True),
        (["a", "c=2", "b=1", "*:k=0"], False),
        (["a", "b=2", "*:k=0"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*:k=0", "*:m"], False),
    ],
)
def test_what_counts_as_a_break(new, works):
    assert keeps_working(["a", "b=1", "*:k=0"], new) == works


if __name__ == "__main__":
    if SNAPSHOT.exists() and (names := broken(json.loads(SNAPSHOT.read_text()), interface())):
        raise SystemExit(f"These would break released programs: {names}")
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(interface().items())]
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n")
