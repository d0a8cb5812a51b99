"""All checks, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict

import pandas as pd

from sc_sbm._progress import progress_bar
from sc_sbm._trust import clones, design, held_out, leanings, sensitivity, shifts, training
from sc_sbm._trust.finding import SKIPPED, Finding
from sc_sbm._trust.subject import Subject

# Each is named after its function, and has the question that it answers.
CHECKS: dict[Callable[[Subject], Finding], str] = {
    design.same_cells: "Are these the cells that were fitted?",
    training.convergence: "Did the fit converge?",
    training.starved_states: "Are rare states reached?",
    training.dependence: "Does a cell's start matter to its end?",
    training.off_the_data: "Do simulated cells lie among real ones?",
    design.thin_days: "Has every day enough cells?",
    design.replicates: "Has every condition replicates?",
    design.long_gaps: "Are the days free of long gaps?",
    held_out.held_out_day: "Is an unseen day predicted?",
    shifts.shifted_day: "Is every day in line with its neighbours?",
    design.sampling: "Does chance in sampling move few cells?",
    sensitivity.capture: "Do separate types keep their cells?",
    sensitivity.epsilon: "Do the fates hold at another ε?",
    sensitivity.growth: "Do the fates hold if types grow unequally?",
    sensitivity.chain: "Do the fates hold without the days between?",
    sensitivity.resampling: "Do the fates hold on other cells?",
    leanings.alike: "Do the first cells differ in their fates?",
    leanings.priming: "Do held-out genes agree with the first cells' fates?",
    leanings.terminal: "Are the fates reached by the last day?",
    clones.clones: "Do clones bear the fates out?",
}
QUESTIONS = {check.__name__: question for check, question in CHECKS.items()}


def run_checks(subject: Subject) -> pd.DataFrame:
    """Return a row for each check. One that the data do not allow is skipped, with the reason."""
    rows = []
    for check in progress_bar(CHECKS, "Checking"):
        try:
            finding = check(subject)
        except (KeyError, ValueError) as error:
            # The package's errors name the cause, and then the mend.
            cause, stop, mend = str(error.args[0]).partition(". ")
            finding = Finding(SKIPPED, cause + stop.strip(), mend)
        rows.append({"check": check.__name__} | asdict(finding))
    return pd.DataFrame(rows)
