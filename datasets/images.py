"""Prepare the image sets of ``benchmarks.i2i`` from their public downloads."""

import argparse
import gzip
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps

from scguide._files import atomic
from scguide._progress import progress
from scguide.neural.images import PretrainedEncoder

#: The ImageNet classes that count as each wild species.
WILD = {"fox": [277, 278, 280], "leopard": [288], "lion": [291], "tiger": [292], "wolf": [269, 270]}


def mnist(args: argparse.Namespace) -> dict[str, np.ndarray]:
    """Read the test split's two idx.gz files."""
    images, labels = (
        np.frombuffer(gzip.decompress((args.folder / f"t10k-{name}-ubyte.gz").read_bytes()), np.uint8)
        for name in ("images-idx3", "labels-idx1")
    )
    return {"images": images[16:].reshape(-1, 28, 28), "label": labels[8:].astype(np.int64)}


def chinese_mnist(args: argparse.Namespace) -> dict[str, np.ndarray]:
    """Read input_<writer>_<sample>_<code>.jpg. Codes 1 to 10 are the numerals 0 to 9."""
    codes = {file: int(file.stem.rsplit("_", 1)[1]) for file in sorted(args.folder.rglob("input_*.jpg"))}
    files = sorted((file for file, code in codes.items() if code <= 10), key=codes.get)
    if not files:
        raise SystemExit(f"{args.folder} has no input_<writer>_<sample>_<code>.jpg.")
    return {
        "images": np.stack([Image.open(file).convert("L") for file in files]),
        "label": np.array([codes[file] - 1 for file in files]),
    }


def _picture(file: Path, size: int) -> np.ndarray:
    return np.array(ImageOps.fit(Image.open(file).convert("RGB"), (size, size), Image.Resampling.LANCZOS))


def _tensor(file: Path) -> torch.Tensor:
    return torch.from_numpy(_picture(file, 256)).permute(2, 0, 1)[None] / 255


@torch.no_grad()
def afhq6(args: argparse.Namespace) -> dict[str, np.ndarray]:
    """Read the folders cat/ and wild/. The wild species are model-labelled: ResNet-50 must give one over 80%."""
    from transformers import AutoModelForImageClassification

    resnet, dino = PretrainedEncoder("microsoft/resnet-50"), PretrainedEncoder("facebook/dinov2-small")
    head = AutoModelForImageClassification.from_pretrained("microsoft/resnet-50").classifier
    files = {"cat": sorted((args.folder / "cat").glob("*.jpg"))} | {name: [] for name in WILD}
    for file in progress(sorted((args.folder / "wild").glob("*.jpg")), "Labelling species"):
        chances = head(resnet(_tensor(file)))[0].softmax(0)
        for name in (name for name, classes in WILD.items() if chances[classes].sum() > 0.8):
            files[name].append(file)
    rng = np.random.default_rng(0)
    chosen = [(name, own[row]) for name, own in files.items() for row in rng.permutation(len(own))[: args.per_species]]
    if not chosen:
        raise SystemExit(f"{args.folder} needs the folders cat/ and wild/ of AFHQ's training set.")
    return {
        "images": np.stack([_picture(file, args.size) for _, file in chosen]),
        "species": np.array([name for name, _ in chosen]),
        "dinov2": torch.cat([dino(_tensor(file)) for _, file in progress(chosen, "DINOv2")]).half().numpy(),
    }


SETS = {prepare.__name__: prepare for prepare in (mnist, chinese_mnist, afhq6)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=SETS)
    parser.add_argument("folder", type=Path, help="the unpacked download")
    parser.add_argument("output", type=Path, help="the folder to write <name>.npz in")
    parser.add_argument("--size", type=int, default=64, help="for AFHQ; the paper has 256")
    parser.add_argument("--per-species", type=int, default=300, help="for AFHQ; the paper has 1000")
    arguments = parser.parse_args()
    arrays = SETS[arguments.name](arguments)
    arguments.output.mkdir(parents=True, exist_ok=True)
    with atomic(arguments.output / f"{arguments.name}.npz") as path:
        np.savez_compressed(path, **arrays)
