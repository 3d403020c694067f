"""Networks for images. These are float tensors of shape ``(N, channels, height, width)``, from 0 to 1."""

from ._autoencoder import Autoencoder, fit_autoencoder
from ._convolutional import Critic, Translator
from ._pretrained import PretrainedAutoencoder, PretrainedEncoder

__all__ = ["Autoencoder", "Critic", "PretrainedAutoencoder", "PretrainedEncoder", "Translator", "fit_autoencoder"]
