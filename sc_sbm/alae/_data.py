"""The data to translate: the published FFHQ latents, or scikit-learn's digits."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._messages import listing

_FILES = ("latents.npy", "gender.npy", "age.npy")
_ADULT_AGE = 18
_DIGIT_LEVELS = 16


class Groups:
    """Latents or images in named groups, split into a training part and a test part.

    :func:`load_latents` and :func:`load_digits` return one.

    Parameters
    ----------
    values
        One latent or image a row.
    members
        For each group, a Boolean mask over the rows. Groups may overlap.
    n_train
        The first `n_train` rows train, and the rest test.
    """

    def __init__(self, values: Any, members: Mapping[Any, Any], *, n_train: int) -> None:
        self._values, self._n_train = np.asarray(values), _checks.count(n_train, "n_train")
        self._members = {name: np.asarray(mask) for name, mask in members.items()}
        n_rows = len(self._values)
        if n_train >= n_rows:
            raise ValueError(f"`n_train={n_train}` leaves none of the {n_rows:,} rows to test on. Lower it.")
        if any(mask.shape != (n_rows,) or mask.dtype != bool for mask in self._members.values()):
            raise ValueError(f"Each of `members` must be a Boolean mask over the {n_rows:,} rows.")

    def __repr__(self) -> str:
        n_test = len(self._values) - self._n_train
        return f"Groups({self._n_train:,} training and {n_test:,} test rows; {listing(self._members)})"

    def train(self, group: Hashable | None = None) -> np.ndarray:
        """Return a group's training rows, or all of them."""
        return self._values[: self._n_train][self._mask(group)[: self._n_train]]

    def test(self, group: Hashable | None = None) -> np.ndarray:
        """Return a group's test rows, or all of them."""
        return self._values[self._n_train :][self.test_rows(group)]

    def test_rows(self, group: Hashable | None = None) -> np.ndarray:
        """Return where a group's rows stand in the test part, to find the images that go with latents."""
        return np.flatnonzero(self._mask(group)[self._n_train :])

    def _mask(self, group: Hashable | None) -> np.ndarray:
        if group is None:
            return np.ones(len(self._values), dtype=bool)
        if group not in self._members:
            raise KeyError(f"There is no group {group!r}. The groups are {list(self._members)}.")
        return self._members[group]


def load_latents(folder: str | PathLike[str], *, n_train: int = 60_000) -> Groups:
    """Read the ALAE latents of FFHQ that the authors of LightSB publish, and split them as they do.

    Parameters
    ----------
    folder
        Holds ``latents.npy`` (n, D), ``gender.npy`` (``"male"`` or ``"female"``) and ``age.npy`` (years, or
        −1 if unknown). Files that need pickle are refused.
    n_train
        The first `n_train` rows train, and the rest test.

    Returns
    -------
    The groups ``"man"``, ``"woman"``, ``"adult"`` (18 and over) and ``"child"``. A row with an unknown
    attribute is in neither of that attribute's groups.
    """
    folder = Path(folder).expanduser()
    if missing := [name for name in _FILES if not (folder / name).is_file()]:
        raise FileNotFoundError(
            f"{str(folder)!r} lacks {listing(missing)}. Download them by the links in the notebook "
            "LightSB_alae.ipynb of github.com/ngushchin/LightSB, and pass the folder that holds them."
        )
    latents = _checks.points(_read(folder / "latents.npy"), "latents.npy")
    gender = _attribute(folder / "gender.npy", len(latents)).astype(str)
    age = _attribute(folder / "age.npy", len(latents))
    if not np.isin(gender, ["male", "female"]).any():
        raise ValueError(f"gender.npy must hold 'male' and 'female', not {listing(np.unique(gender))}.")
    if age.dtype.kind not in "fiu":
        raise ValueError(f"age.npy must hold numbers of years, not {listing(np.unique(age))}.")
    members = {
        "man": gender == "male",
        "woman": gender == "female",
        "adult": age >= _ADULT_AGE,
        "child": (age >= 0) & (age < _ADULT_AGE),
    }
    return Groups(latents, members, n_train=n_train)


def load_digits(*, n_train: int = 1000, rng: Seed = 0) -> Groups:
    """Return the 1,797 handwritten digits that come with scikit-learn, shuffled and split.

    They are Alpaydin and Kaynak's, from the UCI Machine Learning Repository.

    Parameters
    ----------
    n_train
        How many images train; the rest test.
    rng
        Seed or generator for the shuffle.

    Returns
    -------
    Images of 8 × 8 floats from 0 to 1, in the groups 0 to 9.
    """
    from sklearn import datasets

    digits = datasets.load_digits()
    order = _checks.generator(rng).permutation(len(digits.target))
    images = (digits.images[order] / _DIGIT_LEVELS).astype(np.float32)
    return Groups(images, {digit: digits.target[order] == digit for digit in range(10)}, n_train=n_train)


def _read(path: Path) -> np.ndarray:
    try:
        # Mapping first refuses pickles, and a header that promises more than the file holds.
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{str(path)!r} is not a whole .npy file of plain numbers or strings; pickled objects are never "
            "read. Download it again, or save it with `numpy.save(..., allow_pickle=False)`."
        ) from error


def _attribute(path: Path, n_rows: int) -> np.ndarray:
    values = _read(path)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{path.name} must hold one value for each of the {n_rows:,} latents, not shape {values.shape}."
        )
    return values.ravel()
