"""Unpaired translation of images by a bridge in an autoencoder's latent space."""

from sc_sbm.alae._adapter import from_alae
from sc_sbm.alae._autoencoder import Autoencoder
from sc_sbm.alae._data import Groups, load_digits, load_latents
from sc_sbm.alae._frechet import frechet_distance
from sc_sbm.alae._grid import plot_grid
from sc_sbm.alae._train import train_autoencoder
from sc_sbm.alae._translate import fit, translate

__all__ = [
    "Autoencoder",
    "Groups",
    "fit",
    "frechet_distance",
    "from_alae",
    "load_digits",
    "load_latents",
    "plot_grid",
    "train_autoencoder",
    "translate",
]
