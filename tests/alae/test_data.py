import numpy as np
import pytest

from sc_sbm import alae

LATENTS = np.arange(16, dtype=np.float32).reshape(8, 2)
GENDER = np.array(["male", "female", "male", "unknown", "female", "male", "female", "male"])
AGE = np.array([30, 17.5, -1, 18, 0, 5, -1, 60])


@pytest.fixture
def folder(tmp_path):
    for name, values in {"latents": LATENTS, "gender": GENDER[:, None], "age": AGE}.items():
        np.save(tmp_path / name, values)
    return tmp_path


@pytest.mark.parametrize(
    ("group", "train", "test"),
    [
        ("man", [0, 2], [5, 7]),
        ("woman", [1, 4], [6]),
        ("adult", [0, 3], [7]),
        ("child", [1, 4], [5]),
        (None, [0, 1, 2, 3, 4], [5, 6, 7]),
    ],
)
def test_splits(folder, group, train, test):
    faces = alae.load_latents(folder, n_train=5)
    np.testing.assert_array_equal(faces.train(group), LATENTS[train])
    np.testing.assert_array_equal(faces.test(group), LATENTS[test])
    np.testing.assert_array_equal(faces.test_rows(group) + 5, test)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("gender", GENDER.astype(object), "pickled objects are never read"),
        ("gender", np.zeros(8), "'male' and 'female'"),
        ("age", AGE[:7], "each of the 8 latents"),
        ("age", GENDER, "numbers of years"),
        ("latents", LATENTS[:, None], "shape"),
    ],
)
def test_wrong_contents_are_named(folder, name, values, message):
    np.save(folder / name, values)
    with pytest.raises(ValueError, match=message):
        alae.load_latents(folder, n_train=5)


@pytest.mark.parametrize("n_bytes", [0, 20, -4])
def test_a_cut_download_is_named(folder, n_bytes):
    path = folder / "latents.npy"
    path.write_bytes(path.read_bytes()[:n_bytes])
    with pytest.raises(ValueError, match=r"latents\.npy.*Download it again"):
        alae.load_latents(folder, n_train=5)


def test_missing_files_groups_and_rows_are_named(folder):
    with pytest.raises(KeyError, match="'man', 'woman'"):
        alae.load_latents(folder, n_train=5).train("men")
    with pytest.raises(ValueError, match="none of the 8 rows"):
        alae.load_latents(folder)
    (folder / "age.npy").unlink()
    with pytest.raises(FileNotFoundError, match=r"lacks 'age\.npy'"):
        alae.load_latents(folder)
