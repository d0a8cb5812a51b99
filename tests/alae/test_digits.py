"""The whole path, on real images."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from sklearn.svm import SVC

from sc_sbm import alae


@pytest.fixture(scope="module")
def digits():
    return alae.load_digits()


@pytest.fixture(scope="module")
def autoencoder(digits):
    return alae.train_autoencoder(digits.train(), progress=False)


def test_a_classifier_trained_apart_sees_the_target_digit(digits, autoencoder):
    # It sees pixels alone, and none of the images that train the networks or are translated.
    seen = [digits.test(digit)[1::2].reshape(-1, 64) for digit in range(10)]
    classifier = SVC(C=10).fit(np.concatenate(seen), np.repeat(range(10), list(map(len, seen))))
    hits = []
    for source in range(10):
        target, inputs = (source + 5) % 10, digits.test(source)[::2]
        bridge = alae.fit(digits.train(source), digits.train(target), autoencoder=autoencoder)
        translations = alae.translate(bridge, inputs, autoencoder=autoencoder, n_draws=5)
        assert translations.shape == (len(inputs), 5, 8, 8)
        hits.extend(classifier.predict(translations.reshape(-1, 64)) == target)
    assert np.mean(hits) >= 0.9


def test_draws_vary_more_as_epsilon_grows(digits, autoencoder):
    spreads = []
    for epsilon in (0.01, 0.1, 1, 10):
        bridge = alae.fit(digits.train(3), digits.train(8), autoencoder=autoencoder, epsilon=epsilon)
        spreads.append(alae.translate(bridge, digits.test(3), autoencoder=autoencoder).std(axis=1).mean())
    assert (np.diff(spreads) > 0).all()


def test_draws_stay_with_their_input():
    x0 = np.random.default_rng(0).normal(size=(500, 2))
    draws = alae.translate(alae.fit(x0, x0 + 5, epsilon=1e-3, n_components=1), x0[:4])
    np.testing.assert_allclose(draws, np.stack([x0[:4] + 5] * 3, axis=1), atol=0.2)


def test_training_follows_its_seed_alone_and_standardizes_the_latents(digits):
    state, images = torch.get_rng_state(), digits.train()
    first, again = (alae.train_autoencoder(images, n_steps=3).encode(images) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_allclose([first.mean(0), first.std(0) - 1], 0, atol=1e-3)
    assert torch.equal(state, torch.get_rng_state())


def test_grid_has_a_row_an_input():
    rng = np.random.default_rng(0)
    inputs, translations = rng.integers(256, size=(2, 4, 4, 3), dtype=np.uint8), rng.random((2, 3, 8, 8))
    ax = alae.plot_grid(inputs, translations)
    plt.close(ax.figure)
    in_reading_order = sorted(ax.images, key=lambda image: (image.get_extent()[3], image.get_extent()[0]))
    expected = [inputs[0] / 255, *translations[0], inputs[1] / 255, *translations[1]]
    for image, pixels in zip(in_reading_order, expected, strict=True):
        np.testing.assert_allclose(image.get_array(), pixels, atol=1e-6)
    assert ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x, model: alae.fit(x, x), ValueError, "pass `autoencoder`"),
        (lambda x, model: alae.fit(x, x, autoencoder=np.copy), TypeError, "Wrap `autoencoder`"),
        (lambda x, model: alae.fit(x, x, autoencoder=model, epsilon=0), ValueError, "`epsilon`"),
        (lambda x, model: model.encode(x[0]), ValueError, r"\(8, 8\)"),
        (lambda x, model: model.decode(x[:, 0, :3]), ValueError, "16 are expected"),
        (lambda x, model: alae.plot_grid(x, x), ValueError, "n, draws, height, width"),
        (lambda x, model: alae.plot_grid(x, x[:2, None]), ValueError, "5 `inputs`"),
        (lambda x, model: alae.plot_grid(16 * x, x[:, None]), ValueError, "Rescale"),
    ],
)
def test_bad_input_is_named(digits, autoencoder, call, error, message):
    with pytest.raises(error, match=message):
        call(digits.test()[:5], autoencoder)
