"""A pretrained model's own preprocessor, in a form that gradients pass through.

transformers' preprocessors work on whole numbers, outside of torch, and each kind resizes and crops by rules of its
own. So none of those rules is repeated here: the preprocessor is shown test pictures, and what it did is read off.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch.nn.functional import interpolate

#: Pillow's numbers for its filters, and their names in torch.
_FILTERS = {2: "bilinear", 3: "bicubic"}
#: The most that an imitation may be off on average, as a share of the range of values. Rounding gives about 0.002.
_TOLERANCE = 0.01
_LEAST_RAMP = 256


def _preprocessed(processor: Any, images: torch.Tensor) -> torch.Tensor:
    from PIL import Image

    pixels = (images.detach().clamp(0, 1) * 255).round().byte().permute(0, 2, 3, 1).cpu().numpy()
    return processor(list(map(Image.fromarray, pixels)), return_tensors="pt")["pixel_values"].float()


def _window(ramp: torch.Tensor) -> tuple[int, int]:
    """Return the length that an axis was resized to and where it was cut, from what is left of a ramp from 0 to 1."""
    middle = slice(len(ramp) // 8, len(ramp) - len(ramp) // 8)
    slope, start = np.polyfit(np.arange(len(ramp))[middle] + 0.5, ramp[middle].numpy(), 1)
    return (round(1 / slope), round(start / slope)) if slope > 1e-5 else (len(ramp), 0)


@dataclass(frozen=True)
class _Imitation:
    """Resizes, crops and scales images of one shape."""

    shape: tuple[int, int]
    resized: tuple[int, int]
    rows: slice
    columns: slice
    mode: str
    #: For each channel, what black and white become.
    black: torch.Tensor
    white: torch.Tensor

    @classmethod
    def of(cls, processor: Any, height: int, width: int) -> "_Imitation | None":
        """Return `None` if the preprocessor does anything else, such as to pad."""
        factor = -(-_LEAST_RAMP // min(height, width))  # The same proportions, with steps that are fine enough.
        down, across = ((torch.arange(factor * size, device="cpu") + 0.5) / (factor * size) for size in (height, width))
        # The ramps are shifted a little from line to line, so that their rounding averages out.
        ramps = [down[:, None] + (across - 0.5) / 255, across + (down[:, None] - 0.5) / 255]
        probes = torch.stack([0 * ramps[0], 0 * ramps[0] + 1, *ramps])[:, None].expand(-1, 3, -1, -1)
        seen = _preprocessed(processor, probes)
        black, white = seen[:2].mean((2, 3), keepdim=True)
        ramps = list(((seen[2:] - black) / (white - black)).mean(1))
        (tall, top), (wide, left) = _window(ramps[0].mean(1)), _window(ramps[1].mean(0))
        rows, columns = slice(top, top + seen.shape[2]), slice(left, left + seen.shape[3])
        mode = _FILTERS.get(getattr(processor, "resample", None), "bicubic")  # type: ignore[arg-type]
        own = cls((height, width), (tall, wide), rows, columns, mode, black, white)
        blobs = torch.rand(1, 3, 12, 12, generator=torch.Generator().manual_seed(0), device="cpu")
        picture = interpolate(blobs, (height, width), mode="bilinear")
        imitated, true = own(picture), _preprocessed(processor, picture)
        is_alike = imitated.shape == true.shape and ((imitated - true) / (white - black)).abs().mean() < _TOLERANCE
        return own if is_alike else None

    def at_size(self, size: int) -> "_Imitation":
        """Return the same scaling of the image's central square, with `size` pixels a side."""
        tall, wide = (round(side * size / min(self.shape)) for side in self.shape)
        rows, columns = (slice((side - size) // 2, (side + size) // 2) for side in (tall, wide))
        return replace(self, resized=(tall, wide), rows=rows, columns=columns)

    def __call__(self, images: torch.Tensor) -> torch.Tensor:
        images = interpolate(images, self.resized, mode=self.mode, antialias=True).clamp(0, 1)
        black, white = self.black.to(images), self.white.to(images)
        return black + (white - black) * images[:, :, self.rows, self.columns]


class Preprocessor:
    """Turns RGB images from 0 to 1 into a model's input."""

    def __init__(self, processor: Any) -> None:
        self._processor = processor
        self._imitations: dict[tuple[int, int], _Imitation | None] = {}

    def __call__(self, images: torch.Tensor, size: int | None = None) -> torch.Tensor:
        if (shape := (images.shape[2], images.shape[3])) not in self._imitations:
            self._imitations[shape] = _Imitation.of(self._processor, *shape)
        if (imitation := self._imitations[shape]) is not None:
            return (imitation if size is None else imitation.at_size(size))(images)
        if size is not None:
            raise ValueError(
                f"{type(self._processor).__name__} does more than resize, crop and scale, so `size` cannot replace "
                "its own. Leave `size` out."
            )
        if images.requires_grad and torch.is_grad_enabled():
            raise ValueError(
                f"{type(self._processor).__name__} does more than resize, crop and scale, so no gradient passes "
                "through it. Use this model only for features, or choose another, such as 'facebook/dinov2-small'."
            )
        return _preprocessed(self._processor, images).to(images.device)
