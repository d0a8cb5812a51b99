import numpy as np
import pytest

from sc_sbm import core, get, tl


def test_the_model_works_in_the_embeddings_own_units(bridged, chained):
    for adata, kind in [(bridged, core.Bridge), (chained, core.Chain)]:
        model = get.bridge(adata)
        assert type(model) is kind
        ends = model.sample(np.tile([0.0, 3, 0], (200, 1)))
        np.testing.assert_allclose(ends.mean(axis=0), [3, 6, 0], atol=0.4)


def test_a_group_must_be_named_exactly_when_there_are_groups(bridged, quick_fit):
    with pytest.raises(ValueError, match="without `group_key`"):
        get.bridge(bridged, group="a")
    quick_fit(bridged, 0, 3, group_key="line", epsilon=0.01)
    with pytest.raises(ValueError, match="Name one as `group`: 'a', 'b'"):
        get.bridge(bridged)
    with pytest.raises(KeyError, match="Did you mean 'b'"):
        get.bridge(bridged, group="B")


def test_fates_are_a_copy_that_follows_the_cells(bridged):
    with pytest.raises(KeyError, match="fate_probabilities first"):
        get.fates(bridged)
    tl.fate_probabilities(bridged, "line")
    table = get.fates(bridged)
    table.iloc[:] = 0
    assert get.fates(bridged[[179, 120]]).to_dict("index") == {
        "c179": {"a": 0, "b": 1},
        "c120": {"a": 1, "b": 0},
    }
    del bridged.obsm["bridge_fates"]
    with pytest.raises(KeyError, match="fate_probabilities again"):
        get.fates(bridged)
