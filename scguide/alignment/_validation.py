"""Alignment quality on evidence that the model was not given, as ranks: 0 is perfect, and 0.5 is chance."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtr
from torch.nn.functional import normalize, one_hot

from .._numeric.distances import squared_distances
from .._numeric.neighbors import average, nearest
from .._progress import progress
from .._rows import dense, take
from ._options import Options
from .evidence import Cells, Problem, labelled_rows, permutation_test, weigh_evidence
from .fit import Model, fit_model
from .landmarks import load
from .trust import share_closer

_TESTED_CELLS, _TESTED_LINKS = 1500, 1000
_MATCHES = 15


@dataclass(frozen=True)
class HeldOut:
    """The outcome for one kind of evidence."""

    rank: float
    p_value: float
    #: For each pair, label or group of links, its figures by name. NaN where it was not tested.
    each: dict[str, np.ndarray]


def _embed(model: Model, side: int, rows: np.ndarray) -> torch.Tensor:
    return model.encoders[side](load(take(model.problem.matrices[side], rows), model.sample.pairs.device))[:, :-2]


def _p_value(ranks: np.ndarray, variance: float) -> float:
    return float(ndtr((ranks.mean() - 0.5) * (len(ranks) / variance) ** 0.5))


@dataclass(frozen=True)
class Validator:
    """Fits a problem again and again, each time without one fold of one kind of evidence."""

    problem: Problem
    options: Options
    n_folds: int
    rng: np.random.Generator
    device: torch.device

    def _fit(self, problem: Problem) -> Model:
        return fit_model(weigh_evidence(problem, self.options, self.rng, self.device), self.options, self.rng)

    def _sides(self) -> tuple[Cells, Cells]:
        """Return both sides with labels that may be changed."""
        query, reference = (replace(side, codes=side.codes.copy()) for side in self.problem.sides)
        return query, reference

    def _folds(self, items: np.ndarray) -> list[np.ndarray]:
        return np.array_split(self.rng.permutation(items), min(self.n_folds, len(items)))

    @torch.no_grad()
    def pairs(self) -> HeldOut:
        """Rank each pair's partner among the landmarks."""
        pairs, sides = self.problem.pairs, self._sides()
        for side, rows in zip(sides, pairs.T, strict=True):  # A held-out cell must not shape its label's centre.
            others = np.setdiff1d(np.flatnonzero(side.codes >= 0), rows)
            side.codes[rows[np.isin(side.codes[rows], side.codes[others])]] = -1
        ranks = np.empty(len(pairs))
        for fold in progress(self._folds(np.arange(len(pairs))), "Holding out pairs"):
            model = self._fit(replace(self.problem, sides=sides, pairs=np.delete(pairs, fold, axis=0)))
            u, v = (_embed(model, side, rows) for side, rows in enumerate(pairs[fold].T))
            all_u, all_v = model.embedded()
            ranks[fold] = (share_closer(u, v, all_v) + share_closer(v, u, all_u)) / 2
        return HeldOut(float(ranks.mean()), _p_value(ranks, 1 / 12), {"foscttm": ranks})

    @torch.no_grad()
    def labels(self) -> HeldOut:
        """Rank, for each labelled cell, its own label's centre on the other side among those of all labels."""
        n_labels, found = self.problem.n_labels, []
        members = [labelled_rows(side, n_labels, self.rng) for side in self.problem.sides]
        # The members are sorted by label, so dealing them in turn leaves each label some cells in every refit.
        turns = [
            np.where(np.bincount(codes[rows])[codes[rows]] > 1, np.arange(len(rows)) % self.n_folds, -1)
            for codes, rows in zip(self.problem.codes, members, strict=True)
        ]
        for fold in progress(np.setdiff1d(np.concatenate(turns), -1), "Holding out labels"):
            sides = self._sides()
            for side, rows, turn in zip(sides, members, turns, strict=True):
                side.codes[rows[turn == fold]] = -1
            model = self._fit(replace(self.problem, sides=sides))
            cells = [_embed(model, side, rows) for side, rows in enumerate(members)]
            codes = [
                torch.tensor(own[rows], device=self.device).long()
                for own, rows in zip(self.problem.codes, members, strict=True)
            ]
            for own, other in ((0, 1), (1, 0)):
                held, kept = turns[own] == fold, turns[other] != fold
                centres = normalize(one_hot(codes[other][kept], n_labels).float(), p=1, dim=0).T @ cells[other][kept]
                distances, truth = squared_distances(cells[own][held], centres), codes[own][held]
                closer = (distances < distances.gather(1, truth[:, None])).sum(1) / (n_labels - 1)
                found.append(torch.stack([truth, closer, torch.full_like(closer, own)]).cpu().numpy())
        labels, ranks, origins = np.concatenate(found, axis=1)
        # Sound labels on one side find their centres whatever the other side's are, so the worse side counts.
        worse = max((ranks[origins == side] for side in np.unique(origins)), key=np.mean)
        counts = np.bincount(labels.astype(int), minlength=n_labels)
        with np.errstate(invalid="ignore"):
            means = [np.bincount(labels.astype(int), part, n_labels) / counts for part in (ranks, ranks == 0)]
        p_value = _p_value(worse, (n_labels + 1) / (12 * (n_labels - 1)))
        return HeldOut(float(worse.mean()), p_value, {"n_cells": counts, "foscttm": means[0], "accuracy": means[1]})

    @torch.no_grad()
    def links(self) -> HeldOut:
        """Predict the query's linked features from its matches, and rank each cell's prediction among the others'."""
        links = self.problem.links
        assert links is not None
        rows = [self.rng.permutation(np.flatnonzero(codes >= 0))[:_TESTED_CELLS] for codes in links.batches]
        groups = self.rng.permutation(len(links.weights))[:_TESTED_LINKS]
        x, y = (
            torch.from_numpy(dense(values(own)[:, groups]).astype(np.float32)).to(self.device)
            for values, own in zip(links.values, rows, strict=True)
        )
        predicted = torch.empty_like(x)
        for fold in progress(self._folds(np.arange(len(groups))), "Holding out links"):
            weights = links.weights.copy()
            weights[groups[fold]] = 0
            model = self._fit(replace(self.problem, links=replace(links, weights=weights)))
            matches = nearest(_embed(model, 0, rows[0]), _embed(model, 1, rows[1]), _MATCHES)[1]
            predicted[:, fold] = average(y[:, fold], matches)
        varied = ((x.std(0) > 0) & (predicted.std(0) > 0)).cpu().numpy()
        x, predicted = (normalize((z - z.mean(0))[:, varied], dim=0) for z in (x, predicted))
        table = (x.T @ predicted).double().cpu().numpy()
        correlations = np.full(len(links.weights), np.nan)
        correlations[groups[varied]] = table.diagonal()

        def statistics(orders: np.ndarray) -> np.ndarray:
            return table[np.arange(len(table)), orders].sum(1, keepdims=True)

        x, predicted = normalize(x), normalize(predicted)
        rank = (share_closer(x, predicted, predicted) + share_closer(predicted, x, x)).mean() / 2
        return HeldOut(
            float(rank), permutation_test(statistics, len(table), self.rng)[2], {"correlation": correlations}
        )
