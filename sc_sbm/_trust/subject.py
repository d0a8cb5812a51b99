"""What is checked and reported on: a fit, with the labels, fates and clones that can be found for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import Labels, obs_frame, read_types
from sc_sbm._anndata.clones import read_clones
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.entry import read_entry
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.stored_fates import read_fates, rebuild_fates
from sc_sbm._flow.tables import groups_with
from sc_sbm._genes.drivers import priming
from sc_sbm._messages import warn
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.landmarks import Landmarks
from sc_sbm._trust.arms import Arm, Arms, named_like
from sc_sbm._trust.finding import a_few
from sc_sbm._trust.ranges import Ranges
from sc_sbm._trust.readings import Readings
from sc_sbm._trust.samples import FEWEST_CELLS, LEAST_SPREAD, MOST_GROUPS, Sample, draw_samples

_LABEL_NAMES = ("celltype", "celltypes", "type", "annotation", "leiden", "louvain", "seuratclusters")
_CLONE_NAMES = ("clone", "clones", "cloneid", "xclone")
_N_CLUSTERS, _CLUSTERED_CELLS = 7, 8000


@dataclass(frozen=True)
class Subject:
    """A fit, and in `model` the same fit on a stand-in for the user's object, which may be written to.

    The stand-in has the labels under `groupby`; they are clusters of our own if `clustered`.
    """

    adata: AnnData
    key: str
    model: Model
    groupby: str
    clustered: bool
    has_stored_fates: bool
    clone_key: str | None
    seed: int
    arms: Arms
    _ranges: dict[tuple[float, float], Ranges] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        adata: AnnData,
        key: str,
        groupby: str | None,
        clone_key: str | None,
        seed: int,
        separator: str | None = None,
        condition_key: str | None = None,
        reference: Any = None,
    ) -> Subject:
        """Check the arguments, and find what they leave open."""
        model = load_model(adata, key)
        if not len(model.snapshots):
            model.cells(model.t0)
        labels = None if groupby is None else read_types(adata, groupby)
        arms = Arms.of(model, condition_key, reference)
        stand_in = AnnData(obs=pd.DataFrame(index=pd.RangeIndex(adata.n_obs).astype(str)))
        stand_in.uns[key] = dict(read_entry(adata, key))
        clone_key = _copy_clones(adata, stand_in, clone_key, separator)
        stored = _stored_labels(model, key, groupby)
        labels = labels or stored or _likely_labels(model, stand_in.uns[key].get("fates", {}).get("groupby"))
        clustered, labels = labels is None, labels or _clusters(model, seed)
        stand_in.obs[labels.key] = pd.Categorical.from_codes(labels.codes, labels.names)
        if stored is None:
            stand_in.uns[key].pop("fates", None)
        else:
            stand_in.obsm[keys.fates(key)] = dense(read_fates(adata, key)[0])
        model = replace(model, study=replace(model.study, adata=stand_in))
        for column in filter(None, (model.params.get("growth_key"), arms.condition_key)):
            if column in list(adata.obs.columns) and column != labels.key:
                stand_in.obs[column] = obs_frame(adata, column)[column].array
        return cls(adata, key, model, labels.key, clustered, stored is not None, clone_key, seed, arms)

    @property
    def entry(self) -> dict[str, Any]:
        """The fit's entry of `uns`."""
        return self.model.study.adata.uns[self.key]

    @property
    def original(self) -> Model:
        """The fit on the user's own object, for what the stand-in lacks: names of cells, and layouts."""
        return replace(self.model, study=replace(self.model.study, adata=self.adata))

    @cached_property
    def flows(self) -> Flows:
        """The read-out, which all questions share."""
        return Flows(self.model)

    @cached_property
    def fates(self) -> Fates:
        """The stored fates' question, or else the plain one, whose answer the stand-in then gets."""
        if self.has_stored_fates:
            return rebuild_fates(self.model, self.key, self.flows)
        fates = Fates(self.flows, self.groupby)
        self.model.study.adata.obsm[keys.fates(self.key)] = dense(fates.probabilities())
        self.entry["fates"] = {"groupby": self.groupby, "groups": fates.names, "terminal": False}
        return fates

    @property
    def probabilities(self) -> np.ndarray:
        """Cells × fates."""
        _ = self.fates
        return read_fates(self.model.study.adata, self.key)[0]

    @cached_property
    def readings(self) -> Readings:
        """The other readings, which the checks and the page share."""
        return Readings(self.flows, self.fates.labels, are_types=not self.clustered)

    @property
    def reference(self) -> Arm:
        """The first arm that has the fates' day, with its groups that do."""
        return self._lasting_arms[0]

    @property
    def _lasting_arms(self) -> list[Arm]:
        return self.arms.having(groups_with(self.model, self.fates.end))

    @cached_property
    def samples(self) -> list[Sample]:
        """Cells of each fitted day of a few arms, in order, with their fates under every reading."""
        if len(self.fates.names) < 2:
            raise ValueError(
                "There is only one fate, so it cannot move. Name labels with several types at the end."
            )
        arms = a_few(self._lasting_arms, MOST_GROUPS)
        samples = [one for arm in arms for one in draw_samples(self.fates, self.readings, arm, self.seed)]
        if not (samples := [sample for sample in samples if any(sample.types())]):
            raise ValueError("No cell before the last day has fates. Check the labels and the growth.")
        return samples

    @cached_property
    def priming(self) -> dict[tuple[Sample, int], float] | None:
        """For each type of a sample whose cells get different fates, the p-value that this is noise.

        It is None without the genes to tell.
        """
        varied = {
            (sample, code): sample.rows[cells]
            for sample in self.samples
            for code, cells in sample.types()
            if cells.sum() >= FEWEST_CELLS and sample.spread(shares(sample.fitted), cells) > 2 * LEAST_SPREAD
        }
        try:
            pvalues = priming(self.model, self.key, self.adata, list(varied.values())) if varied else []
        except ValueError as error:
            warn(f"The fates were not tested against held-out genes. {error}")
            return None
        return None if pvalues is None else dict(zip(varied, pvalues, strict=True))

    def ranges(self, t0: float, t1: float) -> Ranges:
        """Return the transitions of a span under every reading."""
        if (t0, t1) not in self._ranges:
            self._ranges[t0, t1] = Ranges.of(self.readings, t0, t1)
        return self._ranges[t0, t1]

    def cells(self, sample: Sample, code: int = -1) -> str:
        """Name the cells of a sample, or those of one type."""
        kind = "" if code < 0 else f"{str(self.fates.labels.names[code])!r} "
        return f"the {kind}cells{sample.arm.where} at time {sample.time:g}"


def _copy_clones(adata: AnnData, stand_in: AnnData, asked: str | None, separator: str | None) -> str | None:
    for name in named_like([*adata.obs.columns, *adata.obsm], _CLONE_NAMES) if asked is None else [asked]:
        try:
            stand_in.obsm[name] = read_clones(adata, name, separator)
        except (ValueError, TypeError):
            if asked is not None or separator is not None:
                raise
        else:
            return name
    return None


def _stored_labels(model: Model, key: str, groupby: str | None) -> Labels | None:
    """Return the labels of the stored fates, if these are whole and answer the question."""
    stored = read_entry(model.study.adata, key).get("fates")
    if not stored or groupby not in (None, stored.get("groupby")):
        return None
    try:
        return rebuild_fates(model, key).labels
    except (KeyError, ValueError) as error:
        warn(f"The stored fates are set aside, and plain ones computed in their place. {error.args[0]}")
        return None


def _likely_labels(model: Model, first: str | None) -> Labels | None:
    adata, last = model.study.adata, model.cells(model.snapshots[-1])
    columns = list(adata.obs.columns)
    for name in [first] * (first in columns) + named_like(columns, _LABEL_NAMES):
        try:
            labels = read_types(adata, str(name))
        except ValueError:
            continue
        if len(labels.present(last)) > 1:
            return labels
    return None


def _clusters(model: Model, seed: int) -> Labels:
    """Cut the last day's cells into a few clusters, and give every cell the nearest."""
    study, rng = model.study, np.random.default_rng(seed)
    ends = [study.rows(float(course.joints[-1]), group) for group, course in enumerate(model.courses)]
    last = np.unique(np.concatenate(ends))
    rows = study.usual(last if len(last) else model.cells(model.snapshots[-1]), _CLUSTERED_CELLS, rng)
    landmarks = Landmarks.of(study.embedding.take(rows), min(_N_CLUSTERS, max(len(rows) // 10, 2)), rng)
    # The largest comes first.
    ranks, centers = np.argsort(np.argsort(-landmarks.sizes, kind="stable")), landmarks.detached()

    def nearest(batch: Batch) -> list[np.ndarray]:
        return [ranks[centers.nearest(batch.x)].astype(np.float32)]

    cell_map = CellMap(nearest, [((), np.float32)], 0, "Clustering")
    codes = dense(cell_map.run(study.embedding, study.tasks(model.snapshots)[0])[0])
    names = np.array([f"Cluster {number + 1}" for number in range(len(ranks))], dtype=object)
    return Labels("k-means clusters", names, np.nan_to_num(codes, nan=-1).astype(np.int16))
