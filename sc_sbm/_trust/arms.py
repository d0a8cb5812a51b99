"""Which groups of a fit may be pooled. Conditions are never taken for replicates of each other."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sc_sbm._design.sheet import Sheet
from sc_sbm._messages import collected_warnings, listing
from sc_sbm._model.model import Model
from sc_sbm._statistics.conditions import Conditions, sheet_of

_CONDITION_NAMES = ("condition", "treatment", "genotype")
_REPLICATE_NAMES = ("replicate", "donor", "patient", "individual", "animal", "mouse")


@dataclass(frozen=True)
class Arm:
    """A condition and its groups. It has no name if it is the only one."""

    name: str | None
    groups: list[int]

    @property
    def where(self) -> str:
        """Its name in a message."""
        return "" if self.name is None else f" of {self.name!r}"


@dataclass(frozen=True)
class Arms:
    """`each` arm of a fit, with the reference first, and a `description` of the design that was read."""

    each: list[Arm]
    sheet: Sheet
    condition_key: str | None
    replicated: bool
    description: str

    @classmethod
    def of(cls, model: Model, condition_key: str | None, reference: Any) -> Arms:
        """Check the arguments of a comparison, and find what they leave open."""
        columns, key = model.study.adata.obs.columns, model.params.get("group_key")
        likely = named_like(columns, _CONDITION_NAMES) if key and model.study.sheet is None else []
        with collected_warnings():  # The comparison says the same again.
            if condition_key is None:
                condition_key = next((name for name in likely if _replicates(model, name, reference)), None)
            else:
                Conditions.of(model, condition_key, reference, None, None)
            sheet = sheet_of(model, condition_key)
            codes = np.unique(sheet.condition_of[sheet.condition_of >= 0]).tolist()
            first = sheet.control if sheet.control in codes else codes[0]
            if reference is not None:
                first = Conditions.of(model, condition_key, reference, None, None, replicated=False).codes[0]
        names, everyone = sheet.conditions.names, [Arm(None, list(range(len(model.courses))))]
        each = [Arm(str(names[code]), sheet.chains(code)) for code in sorted(codes, key=lambda c: c != first)]
        each = each if len(each) > 1 else everyone
        if model.study.sheet is not None:
            return cls(each, sheet, condition_key, True, sheet.description())
        if condition_key is not None:
            said = f"The groups of {key!r} are replicates of the conditions {listing(names[codes])}."
            return cls(each, sheet, condition_key, True, f"{said} The replicate is the unit.")
        if len(each) == 1:
            return cls(each, sheet, None, False, "No replicates were named, so intervals cover cells only.")
        differ = any(model.study.adata.obs[name].nunique() > 1 for name in likely)
        if named_like([key], _REPLICATE_NAMES) and not (differ or "control" in model.params or reference):
            said = (
                f"By its name, {key!r} is taken for the replicates of one condition, and they are the unit."
            )
            return cls(everyone, sheet, None, True, said)
        said = f"No replicates were named, so each group of {key!r} is a condition, and none are pooled."
        return cls(each, sheet, None, False, said)

    def having(self, groups: Collection[int]) -> list[Arm]:
        """Return the arms that have some of `groups`, with those alone."""
        arms = (replace(arm, groups=[group for group in arm.groups if group in groups]) for arm in self.each)
        return [arm for arm in arms if arm.groups]


def _replicates(model: Model, column: str, reference: Any) -> bool:
    """Whether a column makes replicates of the groups."""
    try:
        Conditions.of(model, column, reference, None, None)
    except (KeyError, ValueError):
        return False
    return True


def named_like(names: Iterable[Any], wanted: Iterable[str]) -> list[str]:
    """Return the names that are one of `wanted` but for letter case and punctuation, in that order."""
    plain = {name: "".join(filter(str.isalnum, name)).casefold() for name in names if isinstance(name, str)}
    return [name for one in wanted for name in plain if plain[name] == one]
