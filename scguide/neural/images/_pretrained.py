"""Pretrained image models, by their name on Hugging Face or from a folder."""

from importlib import import_module
from types import ModuleType

import torch
from torch import nn

from .._networks import device_of


def _require(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"Pretrained image models need {name}. Install scguide with its extra: 'scguide[images]'."
        ) from error


class PretrainedEncoder(nn.Module):
    """Maps RGB images to the features of a vision model, differentiably.

    Images are resized, cropped and normalised as the model's own preprocessor would.

    Parameters
    ----------
    name
        Such as ``"facebook/dinov2-small"``, ``"microsoft/resnet-50"`` or ``"openai/clip-vit-base-patch32"``.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        transformers = _require("transformers")
        is_clip = transformers.AutoConfig.from_pretrained(name).model_type.startswith("clip")
        loader = transformers.CLIPVisionModelWithProjection if is_clip else transformers.AutoModel
        self.model = loader.from_pretrained(name).eval().requires_grad_(False)
        settings = transformers.ImageProcessingMixin.get_image_processor_dict(name)[0]
        size, crop = (
            min(value.values()) if isinstance(value, dict) else value
            for value in (settings["size"], settings.get("crop_size") or settings["size"])
        )
        self.size, self.crop = round(size / settings.get("crop_pct", 1)), crop
        self.mean, self.deviation = settings["image_mean"], settings["image_std"]

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        """Return a vector for each image, on the device of the images."""
        origin, images = images.device, images.to(device_of(self))
        height, width = (round(side * self.size / min(images.shape[2:])) for side in images.shape[2:])
        images = nn.functional.interpolate(images, (height, width), mode="bicubic", antialias=True).clamp(0, 1)
        top, left = (height - self.crop) // 2, (width - self.crop) // 2
        images = images[:, :, top : top + self.crop, left : left + self.crop]
        mean, deviation = (images.new_tensor(values)[:, None, None] for values in (self.mean, self.deviation))
        output = self.model(pixel_values=(images - mean) / deviation)
        return (output.image_embeds if hasattr(output, "image_embeds") else output.pooler_output).flatten(1).to(origin)


class PretrainedAutoencoder(nn.Module):
    """Stable Diffusion's autoencoder, or another ``AutoencoderKL``.

    It computes where its weights are, and returns each result on the device of the argument.

    Parameters
    ----------
    name
        Such as ``"stabilityai/sd-vae-ft-mse"``.
    """

    def __init__(self, name: str) -> None:
        super().__init__()
        self.model = _require("diffusers").AutoencoderKL.from_pretrained(name).eval().requires_grad_(False)

    def encode(self, images: torch.Tensor) -> torch.Tensor:
        """Return the latent image, of about unit variance."""
        codes = self.model.encode(2 * images.to(device_of(self)) - 1).latent_dist.mode()
        return codes.to(images.device) * self.model.config.scaling_factor

    def decode(self, codes: torch.Tensor) -> torch.Tensor:
        """Return the image of a latent one."""
        images = self.model.decode(codes.to(device_of(self)) / self.model.config.scaling_factor).sample
        return (images.to(codes.device) / 2 + 0.5).clamp(0, 1)
