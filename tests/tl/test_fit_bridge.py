import logging

import numpy as np
import pytest

from sc_sbm import core, get, tl


def predicted(adata):
    return sorted(name for name in adata.obsm if name.startswith("X_bridge"))


def test_slots(bridged):
    entry, start = bridged.uns["bridge"], (bridged.obs["day"] == 0).to_numpy()
    assert entry["format"] == 3
    assert entry["diagnostics"]["converged"] is True
    expected = {"time_key": "day", "t0": 0, "t1": 3, "epsilon": 0.1, "use_rep": "X_pca", "n_pcs": 3}
    assert {name: entry["params"][name] for name in expected} == expected
    assert predicted(bridged) == ["X_bridge_1"]
    assert np.isnan(bridged.obsm["X_bridge_1"][~start]).all()
    drawn = bridged.obsm["X_bridge_1"][start]
    np.testing.assert_allclose([drawn[::2].mean(0), drawn[1::2].mean(0)], [[1, -4, 0], [1, 4, 0]], atol=0.3)


def test_only_plain_values_are_stored(chained):
    def leaves(value):
        if type(value) is not dict:
            return [value]
        assert all(type(name) is str and "/" not in name for name in value)
        return [leaf for item in value.values() for leaf in leaves(item)]

    assert {type(leaf) for leaf in leaves(chained.uns["bridge"])} <= {np.ndarray, str, int, float, bool}


@pytest.mark.parametrize(
    ("options", "joints", "times"),
    [
        ({}, [0, 1, 3, 4], []),
        ({"t0": 0, "t1": 4}, [0, 4], ["1", "3"]),
        ({"t0": 0, "t1": 1}, [0, 1], ["0.5"]),
        ({"t0": 1}, [1, 4], ["3"]),
        ({"t1": 3}, [0, 3], ["1"]),
        ({"via": 3}, [0, 3, 4], ["1"]),
        ({"t0": 0, "t1": 4, "via": [3, 1]}, [0, 1, 3, 4], []),
        ({"t0": 1, "t1": 3, "times": [3, 1.25, 1, 1.25]}, [1, 3], ["1", "1.25", "3"]),
        ({"t0": 0, "t1": 3, "times": []}, [0, 3], []),
    ],
)
def test_joints_and_predicted_times(two_lines, quick_fit, options, joints, times):
    adata = quick_fit(two_lines(20, (0, 1, 3, 4)), **options)
    assert adata.uns["bridge"]["model"]["courses"]["0"]["joints"].tolist() == joints
    assert predicted(adata) == [f"X_bridge_{time}" for time in times]


def test_paths_start_at_their_cells_and_pass_through_the_predictions(two_lines, quick_fit):
    adata = quick_fit(two_lines(), 0, 3, times=[0.3, 1, 3], n_paths=25)
    stored = adata.uns["bridge"]["trajectories"]
    assert stored["paths"].shape == (25, len(stored["times"]), 3)
    for time, name in [(0, "X_pca"), (0.3, "X_bridge_0.3"), (1, "X_bridge_1"), (3, "X_bridge_3")]:
        on_path = stored["paths"][:, stored["times"].tolist().index(time)]
        np.testing.assert_allclose(on_path, adata[stored["cells"]].obsm[name], atol=1e-12)


def test_a_chain_predicts_from_the_start_of_each_interval(two_lines, quick_fit):
    adata = quick_fit(two_lines(), times=[0.5, 1, 2])
    for time, start in [(0.5, 0), (1, 0), (2, 1)]:
        drawn = adata.obsm[f"X_bridge_{time}"]
        np.testing.assert_array_equal(np.isfinite(drawn).all(axis=1), adata.obs["day"] == start)
        assert np.nanmean(drawn[:, 0]) == pytest.approx(time, abs=0.25)


def test_a_chain_has_true_spacing_and_one_volatility(two_lines, quick_fit):
    adata = quick_fit(two_lines(20, (0, 1, 3, 8)), epsilon=0.2)
    chain, scale = get.bridge(adata), adata.obsm["X_pca"].std(axis=0, ddof=1).mean()
    np.testing.assert_allclose(chain.joints, [0, 1 / 8, 3 / 8, 1])
    np.testing.assert_allclose([b.epsilon for b in chain.bridges], 0.2 * scale**2 * np.array([1, 2, 5]) / 2)


def test_paths_are_continuous_at_a_joint(two_lines, quick_fit):
    stored = quick_fit(two_lines(), times=[0.9999, 1.0001]).uns["bridge"]["trajectories"]
    around = stored["paths"][:, np.abs(stored["times"] - 1) < 0.001]
    assert around.shape[1] == 3
    assert 0 < np.ptp(around, axis=1).max() < 0.05


@pytest.mark.parametrize("change", ["moved", "nan", "removed"])
@pytest.mark.parametrize("options", [{}, {"growth_penalty": 1.0, "group_key": "line"}])
def test_a_held_out_day_has_no_influence(two_lines, quick_fit, contents, change, options):
    plain, other = two_lines(30), two_lines(30)
    held = (other.obs["day"] == 1).to_numpy()
    if change == "removed":
        other = other[~held].copy()
    else:
        other.obsm["X_pca"][held] *= 1000 if change == "moved" else np.nan
    for adata in (plain, other):
        quick_fit(adata, 0, 3, times=1, n_paths=5, epsilon=0.01, **options)
    for part in ("model", "trajectories", "diagnostics"):
        assert contents(other.uns["bridge"][part]) == contents(plain.uns["bridge"][part])
    np.testing.assert_array_equal(other.obsm["X_bridge_1"][:30], plain.obsm["X_bridge_1"][:30])


def test_one_seed_gives_one_result(two_lines, quick_fit, contents):
    first, again, other = (quick_fit(two_lines(), 0, 3, rng=rng) for rng in (5, 5, 6))
    assert contents(first) == contents(again)
    assert contents(first.obsm) != contents(other.obsm)


def test_copy_leaves_the_original(two_lines, quick_fit, contents):
    adata = two_lines()
    copy = quick_fit(adata, 0, 3, copy=True)
    assert contents(adata) == contents(two_lines())
    assert contents(copy) == contents(quick_fit(adata, 0, 3))


def test_a_second_fit_removes_all_that_came_from_the_first(two_lines, quick_fit, contents):
    def with_neighbour():
        adata = quick_fit(two_lines(), 0, 3, key_added="bridge_2")
        adata.obs["bridge_notes"] = 1
        return adata

    adata = quick_fit(with_neighbour(), 0, 3, growth_penalty=1.0)
    tl.fate_probabilities(adata, "line")
    tl.push(adata, "line", "a", key_added="heirs")
    tl.pull(adata, "line", "a")
    tl.velocity(adata)
    tl.perturb(adata, {"Gata1": 0})
    tl.select_epsilon(adata, [0.1])
    assert contents(quick_fit(adata, 1, 3)) == contents(quick_fit(with_neighbour(), 1, 3))


def test_n_pcs_is_an_upper_bound(two_lines, quick_fit, caplog):
    assert quick_fit(two_lines(), 0, 3, 2).obsm["X_bridge_1"].shape == (180, 2)
    with caplog.at_level(logging.INFO, "sc_sbm"):
        assert quick_fit(two_lines(), 0, 3).obsm["X_bridge_1"].shape == (180, 3)
    assert "Using 3 of the 3 columns of 'X_pca'" in caplog.text


def test_unordered_columns_are_not_cut_in_silence(two_lines, quick_fit):
    adata = two_lines(20, n_dims=101)
    adata.obsm["X_scvi"] = adata.obsm["X_pca"]
    with pytest.warns(UserWarning, match="first 100 of the 101 columns"):
        quick_fit(adata, 0, 3, use_rep="X_scvi")


@pytest.mark.parametrize(
    "options",
    [{"plan": "minibatch"}, {"covariance": "full"}, {"objective": "closed_form"}, {"n_components": 2}],
    ids=str,
)
def test_solver_settings_reach_the_same_answer(two_lines, quick_fit, options):
    adata = quick_fit(two_lines(), 0, 3, **options)
    assert options.items() <= adata.uns["bridge"]["params"].items()
    np.testing.assert_allclose(tl.predict(adata, 3).obsm["X_pca"][::2].mean(axis=0), [3, -6, 0], atol=0.4)


def test_a_fit_that_has_not_converged_says_so(two_lines):
    adata = two_lines()
    with pytest.warns(core.ConvergenceWarning, match="from 0 to 3 did not converge.*Raise `n_steps`"):
        tl.fit_bridge(adata, "day", 0, 3, recipe="paper", n_steps=2, epsilon=0.01)
    assert adata.uns["bridge"]["diagnostics"]["converged"] is False


def test_a_nearly_independent_plan_is_announced(two_lines):
    adata = two_lines()
    with pytest.warns(UserWarning, match="nearly independent.*Lower `epsilon`"):
        tl.fit_bridge(adata, "day", 0, 3, epsilon=100)
    np.testing.assert_allclose(tl.transitions(adata, "line"), 0.5, atol=0.1)


@pytest.mark.filterwarnings("ignore:.*nearly independent")
@pytest.mark.parametrize("epsilon", [1e-3, 1e-2, 1, 100])
def test_the_end_is_met_at_any_epsilon(two_lines, epsilon):
    adata = two_lines()
    adata.obsm["X_pca"] = adata.obsm["X_pca"].astype(np.float32)
    tl.fit_bridge(adata, "day", 0, 3, epsilon=epsilon)
    ends = tl.predict(adata, 3, n_samples=20).obsm["X_pca"]
    np.testing.assert_allclose(ends.std(axis=0), adata.obsm["X_pca"][120:].std(axis=0), rtol=0.25)
    tl.fate_probabilities(adata, "line")
    tl.velocity(adata)
    np.testing.assert_allclose(get.fates(adata)[:60].mean(), 0.5, atol=0.03)
    assert np.isfinite(adata.obsm["bridge_velocity_pca"]).all()
    assert tl.coupling(adata, n_draws=1).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time_key": "Day"}, KeyError, "Did you mean 'day'"),
        ({"use_rep": "X_pac"}, KeyError, "Did you mean 'X_pca'"),
        ({"group_key": "lines"}, KeyError, "Did you mean 'line'"),
        ({"growth_key": "line"}, ValueError, "must hold numbers"),
        ({"t1": 2}, ValueError, "not a time point.*Present: 0, 1, 3"),
        ({"t0": 3, "t1": 1}, ValueError, "must be earlier"),
        ({"t0": 1, "t1": 1}, ValueError, "must be earlier"),
        ({"t0": 1, "via": 0}, ValueError, "via=0 is outside"),
        ({"times": [4]}, ValueError, "times=4 is outside"),
        ({"times": [1.0000001, 1.000003]}, ValueError, "share a name"),
        ({"times": range(1001)}, ValueError, "the limit is 1,000"),
        ({"epsilon": 0}, ValueError, "`epsilon` must be a positive"),
        ({"epsilon": np.nan}, ValueError, "`epsilon` must be a positive"),
        ({"n_pcs": 0}, ValueError, "`n_pcs` must be a whole number"),
        ({"plan": "ot"}, ValueError, "'independent', 'minibatch'"),
        ({"n_components": 61}, ValueError, "more than the 60 points"),
        ({"growth_penalty": -1}, ValueError, "`growth_penalty` must be a positive"),
        ({"rng": -1}, ValueError, "`rng` must be"),
        ({"device": "abacus"}, ValueError, "torch cannot use"),
        ({"key_added": "a/b"}, ValueError, "without slashes"),
        ({"key_added": "notes"}, ValueError, "something other than a bridge"),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_bad_arguments_leave_an_earlier_fit(bridged, contents, options, error, message):
    bridged.uns["notes"] = {"author": "me"}
    before = contents(bridged)
    with pytest.raises(error, match=message):
        tl.fit_bridge(bridged, **{"time_key": "day"} | options)
    assert contents(bridged) == before
