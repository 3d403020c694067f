"""The two image domains, their pairs, and the sources that are held out."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps

from scguide.io import match_pairs, read_rows

SPECIES = (("cat", "fox", "leopard"), ("lion", "tiger", "wolf"))
_SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".webp", ".tif", ".tiff")
_HELD_OUT = 0.2


@dataclass(frozen=True)
class Domain:
    images: torch.Tensor
    #: The class of each image, which only scoring and the choice of pairs read.
    labels: np.ndarray | None
    #: Features that came with the images.
    features: np.ndarray | None = None

    def __getitem__(self, rows: np.ndarray) -> "Domain":
        return Domain(*(None if part is None else part[rows] for part in (self.images, self.labels, self.features)))


@dataclass(frozen=True)
class Task:
    source: Domain
    held_out: Domain
    target: Domain
    #: Row numbers, or `None` if pairs are to be chosen from the labels.
    pairs: np.ndarray | None = None


def _tensor(images: np.ndarray) -> torch.Tensor:
    tensor = torch.from_numpy(images).float() / 255
    return tensor[:, None] if tensor.ndim == 3 else tensor.permute(0, 3, 1, 2).contiguous()


def _split(source: Domain, target: Domain, pairs: np.ndarray | None = None) -> Task:
    order = np.random.default_rng(0).permutation(len(source.images))
    held = order[~np.isin(order, [] if pairs is None else pairs[:, 0])][: max(1, round(_HELD_OUT * len(order)))]
    kept = np.setdiff1d(order, held)
    if pairs is not None:
        pairs = np.column_stack([np.searchsorted(kept, pairs[:, 0]), pairs[:, 1]])
    return Task(source[kept], source[held], target, pairs)


def crop_to_ink(image: np.ndarray) -> np.ndarray:
    """Bring a small, faint character to MNIST's size and contrast."""
    image = image / max(1, image.max())
    rows, cols = np.nonzero(image > 0.3) if image.any() else (np.array([0]), np.array([0]))
    half = (max(np.ptp(rows), np.ptp(cols)) + 1) * 0.62
    y, x = (rows.min() + rows.max() + 1) / 2, (cols.min() + cols.max() + 1) / 2
    square = Image.fromarray(image.astype(np.float32)).crop((x - half, y - half, x + half, y + half))
    resized = np.asarray(square.resize((28, 28), Image.Resampling.BILINEAR))
    return (np.clip((resized / max(resized.max(), 1e-6) - 0.1) * 1.8, 0, 1) * 255).astype(np.uint8)


def digits(folder: Path) -> Task:
    with np.load(folder / "mnist.npz") as a, np.load(folder / "chinese_mnist.npz") as b:
        characters = np.stack([crop_to_ink(image) for image in b["images"]])
        return _split(Domain(_tensor(a["images"]), a["label"]), Domain(_tensor(characters), b["label"]))


def animals(folder: Path, size: int) -> Task:
    """Return the photographs with `size` pixels a side. The file may have another size."""
    with np.load(folder / "afhq6.npz") as data:
        images, species, features = _tensor(data["images"]), data["species"], data["dinov2"].astype(np.float32)
    if size != images.shape[2]:
        images = torch.nn.functional.interpolate(images, size, mode="bicubic", antialias=True).clamp_(0, 1)
    labels = np.array([(SPECIES[0] + SPECIES[1]).index(name) for name in species])
    everything = Domain(images, labels % 3, features)
    return _split(everything[np.flatnonzero(labels < 3)], everything[np.flatnonzero(labels >= 3)])


def folders(source: Path, target: Path, pairs: Path, size: int) -> Task:
    """Read all images below two folders. Subfolders of equal names are classes. Pairs are paths within the folders."""
    import pandas as pd

    files = [sorted(file for file in root.rglob("*") if file.suffix.lower() in _SUFFIXES) for root in (source, target)]
    if min(map(len, files)) < 10:
        raise SystemExit(
            f"{source} and {target} need at least 10 images each; they have {len(files[0])} and {len(files[1])}."
        )
    names = [
        pd.Index([file.relative_to(root).as_posix() for file in own])
        for root, own in zip((source, target), files, strict=True)
    ]
    named = match_pairs(list(read_rows(pairs, None)), {"source": names[0], "target": names[1]}, pairs)
    rows = np.column_stack(
        [index.get_indexer(side) for index, side in zip(names, zip(*named, strict=True), strict=True)]
    )
    classes = [np.unique([Path(name).parent.name for name in index], return_inverse=True) for index in names]
    labelled = len(classes[0][0]) > 1 and np.array_equal(classes[0][0], classes[1][0])
    domains = []
    for own, (_, labels) in zip(files, classes, strict=True):
        images = [ImageOps.fit(ImageOps.exif_transpose(Image.open(file)).convert("RGB"), (size, size)) for file in own]
        domains.append(Domain(_tensor(np.stack(images)), labels if labelled else None))
    return _split(*domains, rows)


def typical_pairs(task: Task, features: tuple[np.ndarray, np.ndarray], per_class: int | None) -> np.ndarray:
    """Pair the images nearest to the centre of each class, as a person would pick clear examples.

    `None` pairs all that can be, but for one image a class, since a plan needs some that are unpaired.
    """
    pairs = []
    for label in np.unique(task.source.labels):
        members = [np.flatnonzero(domain.labels == label) for domain in (task.source, task.target)]
        count = min(min(map(len, members)) - 1, per_class or np.inf)
        ranked = [rows[np.argsort(-own[rows] @ own[rows].mean(0))] for own, rows in zip(features, members, strict=True)]
        pairs.append(np.column_stack([rows[:count] for rows in ranked]))
    return np.concatenate(pairs)
