"""The check of days that a fit has not seen."""

from __future__ import annotations

from itertools import islice

import numpy as np
import pandas as pd

from sc_sbm._messages import collected_warnings
from sc_sbm._model.epsilon import AUTO
from sc_sbm._model.fitting import check_growth_unchanged
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.held_out import HeldOut, inner_days
from sc_sbm._statistics.trials import refit
from sc_sbm._trust.finding import OK, SKIPPED, WARNING, Finding, a_few
from sc_sbm._trust.subject import Subject

_MOST_DAYS, _SCORED_CELLS = 4, 2000
# The baselines in which no cell moves, in the order in which `HeldOut` gives them.
_STILL = {"start": "the day before", "end": "the day after", "mixture": "a mixture of the days around it"}


def held_out_day(subject: Subject) -> Finding:
    """Check that the bridge predicts unseen days better than any guess in which no cell moves."""
    model = subject.model
    if not (inner := inner_days(model)):
        return Finding(
            SKIPPED,
            "No time point lies between two others of the fit, so none can be held out.",
            "Fit across three time points or more.",
        )
    left_out = [(time, group) for time, group in inner if time not in model.courses[group].joints]
    if not left_out:
        check_growth_unchanged(model)
    cases = a_few(left_out or inner, _MOST_DAYS)
    trials = progress_bar(cases, "Holding out")
    means = pd.DataFrame([_scores(model.part(group), time, subject.seed) for time, group in trials]).mean()
    rival, times = min(_STILL, key=means.get), sorted({time for time, _ in cases})
    days, chance = ", ".join(f"{time:g}" for time in times), means["chance"] / np.sqrt(len(cases))
    which = f"times {days} held out in turn" if len(times) > 1 else f"time {days} held out"
    scores = (
        f"With {which}, the bridge misses the observed cells by an energy distance of "
        f"{max(means['bridge'], 0):.3g}, and {_STILL[rival]} by {max(means[rival], 0):.3g}, give or take "
        f"{chance:.2g}."
    )
    if means["bridge"] < means[rival] - chance:
        return Finding(OK, f"{scores} Lower is better.")
    return Finding(
        WARNING,
        f"{scores} So the bridge is not clearly better than a guess in which no cell moves.",
        "Trust the fitted days over the times between. The cause may be a shifted day, a long gap, or days "
        "that look alike, as when cells develop out of step. `sc_sbm.metrics.holdout` has all the scores.",
    )


def _scores(model: Model, time: float, seed: int) -> dict[str, float]:
    """Score one group's cells at a time; if that was fitted, after a fit across it."""
    if time in model.courses[0].joints:
        value = AUTO if model.params.get("epsilon_auto") else model.params["epsilon"]
        with collected_warnings():  # The fit itself has warned.
            model = refit(model, seed, value, without=time)
    rng = np.random.default_rng(seed)
    held_out = HeldOut(model, 0, time, _SCORED_CELLS, rng)
    clouds = {"bridge": held_out.prediction()} | dict(islice(held_out.baselines(), len(_STILL)))
    scores = {name: held_out.score(cloud)["energy_distance"] for name, cloud in clouds.items()}
    x = clouds["bridge"][0]
    n_cells = min(len(x), len(model.cells(time)))
    # Between samples of one cloud, the score swings by about their mean distance over their size.
    distance = np.linalg.norm(x - x[rng.permutation(len(x))], axis=1).mean()
    return scores | {"chance": float(distance) / n_cells}
