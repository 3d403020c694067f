"""The common types of a modality, as regions that each have a centre and a shape."""

from dataclasses import dataclass

import numpy as np
import torch

from ..._numeric.clusters import cluster, nearest_centre
from ..._numeric.neighbors import nearest

#: The regions are those of so many clusters of so many cells that hold this share of them.
_REGIONS, _CLUSTERED, _COMMON_SHARE = 40, 3000, 0.008
_RIDGE = 0.1  # As a share of the mean variance within clusters.
#: A region has too few cells to show its shape, so that of so many around it is taken, and made this much rounder.
_POOLED, _ROUNDING = 6, 0.15
#: The furthest cells are left out of the shapes, or a rare type would stretch them until it fitted in.
_TRIMMED = 0.01
_FREEDOM = 10  # Cells differ in their noise, so their scatter is Student's and not Gauss's.


@dataclass(frozen=True)
class Surveyed:
    """Whitened cells. Each measures distances in the deviations of its own region."""

    points: torch.Tensor
    common: torch.Tensor
    precisions: torch.Tensor
    regions: torch.Tensor
    #: Each cell's offset from its region's centre, times the precision there, and its squared distance from it.
    pulls: torch.Tensor
    gaps: torch.Tensor

    @classmethod
    def of(cls, points: torch.Tensor, common: torch.Tensor, precisions: torch.Tensor) -> "Surveyed":
        """Find the region of each whitened cell."""
        return cls.within(points, common, precisions, nearest_centre(points, common))

    @classmethod
    def within(
        cls, points: torch.Tensor, common: torch.Tensor, precisions: torch.Tensor, regions: torch.Tensor
    ) -> "Surveyed":
        """Do the same for cells whose regions are known."""
        offsets = points - common[regions]
        pulls = torch.empty_like(offsets)
        for region, rows in _members(regions):
            pulls[rows] = offsets[rows] @ precisions[region]
        return cls(points, common, precisions, regions, pulls, (pulls * offsets).sum(1))

    def __getitem__(self, rows: torch.Tensor) -> "Surveyed":
        own = (self.regions[rows], self.pulls[rows], self.gaps[rows])
        return Surveyed(self.points[rows], self.common, self.precisions, *own)

    def apart(self, centres: torch.Tensor) -> torch.Tensor:
        """Return the squared distance of each of some `centres` from that of each region."""
        offsets = centres - self.common[:, None]
        return (offsets @ self.precisions * offsets).sum(2).T

    def depths(self, centres: torch.Tensor, stretch: torch.Tensor | float = 1.0) -> torch.Tensor:
        """Return twice the log of how much likelier each cell is around each of the `centres` than in its region."""
        own = self.gaps + 2 * (self.pulls * self.common[self.regions]).sum(1)
        distances = self.apart(centres)[:, self.regions].addmm_(centres, self.pulls.T, alpha=-2).add_(own)
        ratios = (_FREEDOM + self.gaps) / distances.clamp_(min=0).mul_(stretch).add_(_FREEDOM)
        return ratios.log_().mul_(_FREEDOM + self.points.shape[1])


def _members(regions: torch.Tensor) -> list[tuple[int, torch.Tensor]]:
    present, sizes = regions.unique(return_counts=True)
    return list(zip(present.tolist(), regions.argsort(stable=True).split(sizes.tolist()), strict=True))


def _precisions(points: torch.Tensor, common: torch.Tensor, regions: torch.Tensor) -> torch.Tensor:
    identity = points.new_ones(points.shape[1]).diag()
    scatters, sizes = points.new_zeros(len(common), *identity.shape), torch.bincount(regions, minlength=len(common))
    for region, rows in _members(regions):
        offsets = points[rows] - common[region]
        scatters[region] = offsets.T @ offsets
    around = nearest(common, common, _POOLED)[1]
    shapes = scatters[around].sum(1) / sizes[around].sum(1).clamp(min=1)[:, None, None]
    variances = shapes.diagonal(dim1=1, dim2=2).mean(1).clamp(min=1e-4)
    return shapes.lerp(identity * variances[:, None, None], _ROUNDING).inverse()


def survey(points: torch.Tensor, rng: np.random.Generator) -> tuple[torch.Tensor, Surveyed]:
    """Return a map under which the types of some random cells have a deviation of about 1, and the cells under it."""
    some = points[:_CLUSTERED]
    codes, centres = cluster(some, _REGIONS, rng)
    values, vectors = torch.linalg.eigh(torch.atleast_2d((some - centres[codes]).double().T.cov()))
    whitener = (vectors / (values.clamp(min=0) + _RIDGE * values.mean() + 1e-9).sqrt()).float()
    common, points = centres[torch.bincount(codes) >= _COMMON_SHARE * len(some)] @ whitener, points @ whitener
    regions = nearest_centre(points, common)
    gaps = Surveyed.within(points, common, _precisions(points, common, regions), regions).gaps
    kept = gaps <= gaps.quantile(1 - _TRIMMED)
    return whitener, Surveyed.within(points, common, _precisions(points[kept], common, regions[kept]), regions)
