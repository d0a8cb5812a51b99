"""The checks of how far the fates move under other readings, in the type where they move most."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sc_sbm._flow.fates import shares
from sc_sbm._flow.flow import Flows
from sc_sbm._model.model import Model
from sc_sbm._trust.finding import NOTHING_TO_DO, OK, SKIPPED, WARNING, Finding, judged
from sc_sbm._trust.readings import CAPTURE, CHAIN, EPSILON, GROWTH, Reading
from sc_sbm._trust.samples import Sample, descendants, distance
from sc_sbm._trust.subject import Subject

# Beyond this, a call of three to one for a fate may as well be a toss-up.
MUCH_MOVEMENT = 0.25
_N_RESAMPLES = 3
_STATES = "Unless cells are known to jump between separate types, fit with `growth_penalty='states'`."


@dataclass(frozen=True)
class _CellMove:
    """How far the fates of single cells move under what a `clause` says, on average over one type."""

    sample: Sample
    code: int
    clause: str
    size: float


def epsilon(subject: Subject) -> Finding:
    """Check single cells' fates at a larger and a smaller ε, and at the noise's own if further off."""
    return _of_single_cells(
        subject,
        _cell_readings(subject, EPSILON),
        "Read which fate a cell leans to, and not how sure it is. Keep `epsilon='auto'`, or let clones "
        "choose it with `sc_sbm.tl.select_epsilon`.",
    )


def capture(subject: Subject) -> Finding:
    """Check that cells do not jump between separate states to make up for a change in their shares."""
    if not (moves := _cell_readings(subject, CAPTURE)):
        return Finding(OK, "The fit has a lineage, known growth, or a growth for each separate state.")
    model, labels = subject.model, subject.fates.labels
    later = {start: labels.present(model.cells(stop)) for start, stop in pairwise(model.snapshots.tolist())}
    # A type that is gone by the next day had no cells to keep: it has split or merged.
    moves = [move for move in moves if move.code == -1 or move.code in later[move.sample.time]]
    if not moves:
        return Finding(OK, "No type of some size goes on from one day to the next.")
    return _of_single_cells(subject, moves, f"{_STATES} Measured rates go in as `growth_key`.")


def _cell_readings(subject: Subject, check: str) -> list[_CellMove]:
    return [
        move
        for sample in subject.samples
        for reading, counts in sample.others.items()
        if reading.check == check
        for move in _cell_moves(sample, reading.clause, [counts], by_type=not reading.blurs)
    ]


def resampling(subject: Subject) -> Finding:
    """Check single cells' fates on resampled cells, and without one of each day's pooled replicates."""
    sheet = subject.model.study.sheet
    clause = "on resampled cells" + " without one replicate of each day" * bool(sheet and sheet.pooled.any())
    moves, seeds = [], range(subject.seed + 1, subject.seed + 1 + _N_RESAMPLES)
    for arm in subject.arms.each:
        if samples := [sample for sample in subject.samples if sample.arm.name == arm.name]:
            flows = (
                Flows(_one_replicate_less(subject.model, seed), seed=seed, resample=True) for seed in seeds
            )
            draws = [descendants(subject.fates, own, samples) for own in flows]
            for sample, *counts in zip(samples, *draws, strict=True):
                moves += _cell_moves(sample, clause, counts, by_type=True)
    return _of_single_cells(
        subject,
        moves,
        "Read groups of cells with `sc_sbm.tl.transition_intervals`, and not single cells. Fewer, broader "
        "types or more cells steady the fates.",
    )


def _one_replicate_less(model: Model, turn: int) -> Model:
    study = model.study
    if (sheet := study.sheet) is None or not sheet.pooled.any():
        return model
    groups = study.groups.copy()
    for group in np.flatnonzero(sheet.pooled).tolist():
        for rows in (study.rows(time, group) for time in model.courses[group].joints):
            if len(present := sheet.replicates.present(rows)) > 1:
                groups[rows[sheet.replicates.codes[rows] == present[turn % len(present)]]] = -1
    return replace(model, study=replace(study, groups=groups))


def _cell_moves(sample: Sample, clause: str, others: list[np.ndarray], *, by_type: bool) -> list[_CellMove]:
    moved = np.mean([distance(shares(counts), shares(sample.fitted)) for counts in others], axis=0)
    return [
        _CellMove(sample, code, clause, float(np.nan_to_num(sample.mean(moved, cells))))
        for code, cells in (sample.types() if by_type else [(-1, np.ones(len(moved), dtype=bool))])
    ]


def _of_single_cells(subject: Subject, moves: list[_CellMove], mend: str) -> Finding:
    worst = max(moves, key=lambda move: move.size)
    detail = (
        f"{worst.clause[0].upper()}{worst.clause[1:]}, {worst.size:.0%} of a cell's descendants get another "
        f"fate, on average over {subject.cells(worst.sample, worst.code)}, where it is most (limit "
        f"{MUCH_MOVEMENT:.0%})."
    )
    return Finding(WARNING, detail, mend) if worst.size > MUCH_MOVEMENT else Finding(OK, detail)


@dataclass(frozen=True)
class _Move:
    """The fates of one type's descendants as fitted, and under a reading."""

    sample: Sample
    code: int
    reading: Reading
    before: np.ndarray
    after: np.ndarray

    @property
    def size(self) -> float:
        return float(np.nan_to_num(distance(self.before, self.after)))

    def sentence(self, subject: Subject) -> str:
        fate = (self.before - self.after).argmax()
        return (
            f"Of the descendants of {subject.cells(self.sample, self.code)}, {self.before[fate]:.0%} end as "
            f"{str(subject.fates.names[fate])!r}, but {self.after[fate]:.0%} {self.reading.clause}."
        )


def _moves(subject: Subject, check: str) -> list[_Move]:
    """Return what the readings of a check do to each type on each day, the largest first."""
    moves = [
        _Move(sample, code, reading, sample.pooled(sample.fitted, cells), sample.pooled(counts, cells))
        for sample in subject.samples
        for reading, counts in sample.others.items()
        if reading.check == check
        for code, cells in sample.types()
    ]
    return sorted(moves, key=lambda move: -move.size)


def _worst(moves: list[_Move]) -> list[_Move]:
    """Return the largest move of each type that moves much."""
    worst: dict[int, _Move] = {}
    for move in moves:
        if move.size > MUCH_MOVEMENT:
            worst.setdefault(move.code, move)
    return list(worst.values())


def _otherwise(moves: list[_Move]) -> str:
    moved = max((move.size for move in moves), default=0)
    return f"at most {moved:.0%} of a type's descendants get another fate (limit {MUCH_MOVEMENT:.0%})."


def growth(subject: Subject) -> Finding:
    """Check that no type's fates are forced by changes in the shares, which growth could explain too."""
    if not (moves := _moves(subject, GROWTH)):
        if "growth_key" in subject.model.params:
            return Finding(OK, "Growth was given to the fit, and is not put in doubt.")
        return Finding(
            SKIPPED, "Our own clusters are no types that keep a share.", "Name the types as `groupby`."
        )
    worst = _worst(moves)
    faults = [move.sentence(subject) for move in worst]
    if faults:
        faults[0] = f"Changes in the types' shares force a flow. {faults[0]}"
    return judged(
        faults,
        _growth_mend(subject, worst),
        f"If the types' shares change by growth or capture, {_otherwise(moves)}",
    )


def _growth_mend(subject: Subject, worst: list[_Move]) -> str:
    """Advise the growth of states where that would do most of the same, and a lineage for the other types."""
    by_state = {(move.sample, move.code): move.after for move in _moves(subject, CAPTURE)}
    helped = [
        distance(by_state.get((move.sample, move.code), move.before), move.after) < move.size / 2
        for move in worst
    ]
    lineage = f"say what each type can become, with `lineage` and `lineage_key={subject.groupby!r}`"
    lasting = [
        name
        for move in worst
        for name in (
            subject.fates.labels.names[move.code],
            subject.fates.names[(move.before - move.after).argmax()],
        )
        if move.code >= 0 and name in subject.fates.names
    ]
    if subject.model.lineage.is_stated:
        lineage = (
            "name more types in the fit's `lineage`, each with its children, or with `[]` if it is final"
        )
    elif lasting:
        final: dict[object, list[object]] = {name: [] for name in np.array(lasting).tolist()}
        lineage += f": `lineage={final}` if these are final, and else with each one's children"
    if all(helped):
        return f"{_STATES} Or {lineage}."
    others = f" {_STATES} That mends only the types that lie apart." * any(helped)
    return f"Where types touch, only you can tell growth from change: {lineage}.{others}"


def chain(subject: Subject) -> Finding:
    """Check that the chain has not blurred away a difference between types that its ends show."""
    if not (moves := _moves(subject, CHAIN)):
        return Finding(SKIPPED, "No fitted day lies between the first and the fates' own.", NOTHING_TO_DO)

    def is_sharper(move: _Move) -> bool:
        everyone = move.sample.pooled(move.sample.fitted)
        return bool(distance(move.after, everyone) > distance(move.before, everyone))

    # A flow that the shares force is also smaller by one bridge, and has its own check.
    forced = {move.code for move in _worst(_moves(subject, GROWTH))}
    moves = [move for move in moves if is_sharper(move) and move.code not in forced]
    worst = _worst(moves)
    faults = [move.sentence(subject) for move in worst]
    if faults:
        faults[0] = f"The chain erases early fates, as each day between mixes the types again. {faults[0]}"
    return judged(
        faults,
        one_bridge(subject, worst[0].sample if worst else subject.samples[0])
        + " If cells do wander between these types, the chain is right.",
        f"By one bridge, {_otherwise(moves)} Flows that the shares force, or that it blurs, do not count.",
    )


def one_bridge(subject: Subject, sample: Sample) -> str:
    """Advise a fit without the days between."""
    return (
        f"Fit one bridge with `t0={sample.time:g}, t1={subject.fates.end:g}`, or keep fewer days with `via`."
    )
