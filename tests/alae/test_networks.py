import numpy as np
import pytest
import torch

from sc_sbm import alae

IMAGES = np.random.default_rng(0).integers(256, size=(5, 8, 8, 3), dtype=np.uint8)


class MockAlae(torch.nn.Module):
    """Has the calls and shapes of ALAE's `Model` with two layers; its latent is the flattened image."""

    layer_count, latent_size = 2, 3 * 8 * 8

    def encode(self, x, lod, blend_factor):
        assert (x.shape[1:], x.dtype, lod, blend_factor) == ((3, 8, 8), torch.float32, 1, 1)
        return x.view(len(x), 1, -1), torch.zeros(len(x))

    def decoder(self, styles, lod, blend, noise):
        assert (styles.shape[1:], lod, blend) == ((4, self.latent_size), 1, 1)
        images = styles.mean(1).view(-1, 3, 8, 8)
        return images + 0.1 * noise * torch.randn(images.shape)


class Dense(torch.nn.Module):
    """Has the shapes of ALAE's fully connected networks: 28 × 28 inside, and no style axis."""

    layer_to_resolution = (28,) * 10

    def __init__(self, weight):
        super().__init__()
        self.fc_1 = torch.nn.Parameter(torch.tensor(weight, dtype=torch.float32))

    def forward(self, x, lod, blend, noise=None):
        if x.ndim == 4:
            return torch.nn.functional.interpolate(x, 28).view(len(x), 28 * 28) @ self.fc_1
        images = (x[:, 0] @ self.fc_1).view(-1, 1, 28, 28) + 0.01 * noise * torch.randn(1)
        return torch.nn.functional.interpolate(images, 4 * 2**lod)


class DenseAlae(torch.nn.Module):
    layer_count, latent_size = 4, 6
    weight = np.random.default_rng(0).normal(size=(28 * 28, 6)) / 28

    def __init__(self):
        super().__init__()
        self.encoder, self.decoder = Dense(self.weight), Dense(self.weight.T)

    def encode(self, x, lod, blend_factor):
        return self.encoder(x, lod, blend_factor)[:, :1], None


def test_fully_connected_networks_give_whole_latents():
    autoencoder, images = alae.from_alae(DenseAlae()), np.random.default_rng(1).random((5, 28, 28))
    for form in (images, images[..., None]):
        expected = (2 * images - 1).reshape(5, -1) @ DenseAlae.weight
        np.testing.assert_allclose(autoencoder.encode(form), expected, atol=1e-5)
    assert autoencoder.encode(autoencoder.decode(expected)).shape == (5, 6)
    with pytest.raises(ValueError, match=r"\(28, 28, 1\) or \(32, 32, 1\), not \(32, 32, 3\)"):
        autoencoder.encode(np.zeros((2, 32, 32, 3)))


@pytest.mark.parametrize("mode", [torch.autocast("cpu"), torch.device("meta")], ids=["autocast", "device"])
def test_torchs_modes_change_nothing(mode):
    model, images = DenseAlae(), np.random.default_rng(1).random((5, 28, 28))

    bridge = alae.fit(*np.random.default_rng(0).normal(size=(2, 200, 2)))

    def results():
        flat = alae.Autoencoder(torch.nn.Flatten(), np.copy)
        autoencoders = alae.from_alae(model), alae.train_autoencoder(images, n_dims=2, n_steps=3), flat
        draws = alae.translate(bridge, np.ones((2, 2)))
        return [draws, *(one.decode(one.encode(images)) for one in autoencoders)]

    with mode:
        inside = results()
    for result, expected in zip(inside, results(), strict=True):
        np.testing.assert_array_equal(result, expected)


def test_a_users_network_may_run_under_autocast():
    weight = torch.ones(192, 2)
    with torch.autocast("cpu"):
        latents = alae.Autoencoder(lambda x: torch.ones(len(x), 192) @ weight, np.copy).encode(IMAGES)
    np.testing.assert_array_equal(latents, np.full((5, 2), 192, dtype=np.float32), strict=True)


@pytest.mark.parametrize("images", [IMAGES, IMAGES / 255], ids=["uint8", "float"])
def test_adapter_converts_range_and_axes_both_ways(images):
    autoencoder = alae.from_alae(MockAlae(), noise=False, batch_size=2)
    latents = autoencoder.encode(images)
    np.testing.assert_allclose(latents, IMAGES.transpose(0, 3, 1, 2).reshape(5, -1) / 127.5 - 1, atol=1e-6)
    np.testing.assert_allclose(autoencoder.decode(latents), IMAGES / 255, atol=1e-6)


def test_adapter_seeds_the_decoders_noise_and_puts_torchs_generator_back():
    state = torch.get_rng_state()
    first, again, other = (
        alae.from_alae(MockAlae(), rng=rng).decode(np.zeros((2, 192))) for rng in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(state, torch.get_rng_state())


def test_modules_get_tensors_and_functions_get_arrays_in_batches():
    sizes = []

    def halve(latents):
        sizes.append(len(latents))
        return np.divide(latents, 2, out=latents)

    autoencoder = alae.Autoencoder(torch.nn.Flatten(), halve, batch_size=4)
    np.testing.assert_array_equal(autoencoder.encode(IMAGES), IMAGES.reshape(5, -1))
    latents = np.arange(12.0).reshape(3, 2, 2)
    np.testing.assert_array_equal(autoencoder.decode(latents), latents / 2)
    assert sizes == [4, 2]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: alae.from_alae(torch.nn.Flatten()), TypeError, "ALAE's `Model`"),
        (lambda: alae.from_alae(MockAlae()).encode(IMAGES[:, :4]), ValueError, r"\(8, 8, channels\)"),
        (lambda: alae.from_alae(MockAlae()).encode(IMAGES * 1.0), ValueError, "from 0 to 1"),
        (lambda: alae.from_alae(MockAlae()).decode(np.ones((2, 7))), ValueError, "192 are expected"),
        (lambda: alae.Autoencoder(None, np.copy), TypeError, "functions or torch modules"),
        (lambda: alae.Autoencoder(np.copy, np.copy).encode(IMAGES), ValueError, "shape"),
        (lambda: alae.Autoencoder(np.copy, np.copy).encode(IMAGES[:0]), ValueError, "at least one"),
        (lambda: alae.Autoencoder(np.ravel, np.copy).encode(IMAGES), ValueError, "a row an input"),
        (lambda: alae.Autoencoder(lambda x: (x, x), np.copy).encode(IMAGES), TypeError, "not tuple"),
        (lambda: alae.train_autoencoder(IMAGES), ValueError, "Rescale"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
