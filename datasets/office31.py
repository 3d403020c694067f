"""Extract DINOv2-small and ResNet-50 features from an Office-31 image folder, for ``benchmarks.hda --features``."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from scguide._files import atomic
from scguide._progress import progress
from scguide.neural.images import PretrainedEncoder

MODELS = {"dinov2": "facebook/dinov2-small", "resnet50": "microsoft/resnet-50"}


@torch.no_grad()
def describe(files: list[Path], name: str) -> np.ndarray:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    encoder, rows = PretrainedEncoder(name).to(device), []
    for file in progress(files, name):
        image = torch.from_numpy(np.array(Image.open(file).convert("RGB"))).permute(2, 0, 1)[None] / 255
        rows.append(encoder(image.to(device))[0].cpu().numpy())
    return np.stack(rows).astype(np.float16)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds <domain>/images/<class>/*.jpg")
    parser.add_argument("output", type=Path, help="the .npz file to write")
    args = parser.parse_args()
    images = sorted(args.folder.glob("*/images/*/*.jpg")) or parser.error(
        f"{args.folder} has no <domain>/images/<class>/*.jpg"
    )
    classes, label = np.unique([file.parent.name for file in images], return_inverse=True)
    features = {key: describe(images, name) for key, name in MODELS.items()}
    names = [file.relative_to(args.folder).as_posix() for file in images]
    with atomic(args.output) as path, path.open("wb") as stream:
        np.savez(
            stream, **features, domain=[name.split("/")[0] for name in names], image=names, label=label, classes=classes
        )
