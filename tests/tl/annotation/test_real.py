"""Situations that users of annotation tools report, on published data. Each figure is a median over three draws."""

import numpy as np
import pytest

from scguide import Reference, get
from scguide.tl import VerdictWarning
from tests.tl.annotation.support import accuracy, annotated, labels_of, one_row_a_type, real, with_keypoints

BLOOD, MARROW = "experiments/pbmc_reap_10x", "annotation/bmmc_cytof_levine"
SEEDS = range(3)


def blood(folder, seed):
    return real(folder, BLOOD, "adt", 800, "10x_pbmc10k", seed), real(folder, BLOOD, "rna", 800, "reap", seed)


def marrow(folder, seed):
    return real(folder, MARROW, "adt", 900, seed=seed), real(folder, MARROW, "rna", 900, seed=seed)


def found(cells, name):
    return accuracy(cells[cells.obs["cell_type"] == name], "cell_type")


def test_a_type_with_ten_reference_cells_is_found(data_folder):
    shares = []
    for cells, atlas in (blood(data_folder, seed) for seed in SEEDS):
        types = atlas.obs["cell_type"]
        result = annotated(cells, atlas[(types != "CD8 T") | (types.groupby(types, observed=True).cumcount() < 10)])
        assert "under 15 cells of" in str(get.verdict(result))
        shares.append(found(result, "CD8 T"))
    assert np.median(shares) > 0.9


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_one_profile_a_type(data_folder, how):
    sides = (blood(data_folder, seed) for seed in SEEDS)
    assert np.median([accuracy(annotated(x, one_row_a_type(y, how)), "cell_type") for x, y in sides]) > 0.95


def test_coarse_and_fine_labels_agree(data_folder):
    file, levels = "experiments/cortex_osmfish_unpaired", ["cell_type", "cell_type_fine"]
    atlas = real(data_folder, file, "rna", 1200)
    cells = annotated(real(data_folder, file, "fish", 800), atlas, levels)
    given = set(zip(*(labels_of(cells, level).dropna() for level in levels), strict=True))
    assert len(given) > 5
    assert given <= set(atlas.obs[levels].itertuples(index=False, name=None))


def test_a_type_that_only_the_user_has_named_is_found(data_folder):
    shares = []
    for cells, atlas in (marrow(data_folder, seed) for seed in SEEDS):
        atlas = atlas[atlas.obs["cell_type"] != "Monocyte"]
        shares.append(found(annotated(with_keypoints(cells, 10, "cell_type"), atlas, label_key="known"), "Monocyte"))
    assert np.median(shares) > 0.9


def test_ten_labels_correct_most_monocytes(data_folder):
    shares = []
    for cells, atlas in (marrow(data_folder, seed) for seed in SEEDS):
        cells.obs["known"] = with_keypoints(cells, 10, "cell_type").obs["known"].where(lambda own: own == "Monocyte")
        shares.append([found(annotated(cells, atlas, label_key=own), "Monocyte") for own in (None, "known")])
    before, after = np.median(shares, axis=0)
    assert 1 - after < (1 - before) / 2


@pytest.mark.parametrize(
    ("first", "second"),
    [(("pbmc_cite_whole", "adt"), "pancreas_human_mouse"), (("pancreas_human_mouse", "rna2"), "pbmc_cite_whole")],
)
def test_a_reference_of_another_tissue_is_doubtful(data_folder, first, second):
    cells, atlas = (
        real(data_folder, f"annotation/{first[0]}", first[1], 1500),
        real(data_folder, f"annotation/{second}", "rna", 2000),
    )
    with pytest.warns(VerdictWarning, match="same tissue"):
        annotated(cells, atlas)


def test_markers_alone(data_folder):
    markers = {
        "B": ["CD19"],
        "CD4 T": ["CD3", "CD4"],
        "CD8 T": ["CD3", "CD8"],
        "NK": ["CD56", "CD3-"],
        "CD14 Mono": ["CD14"],
    }
    cells = annotated(blood(data_folder, 0)[0], Reference.from_markers(markers), None)
    assert accuracy(cells, "cell_type") > 0.95


def test_the_keratin_stain_of_an_image_is_linked(data_folder):
    file = "annotation/tumour_codex_schurch"
    cells = annotated(real(data_folder, file, "adt", 500), real(data_folder, file, "rna", 1500))
    links = cells.uns["scguide_annotation"]["links"]
    assert "KRT18" in set(links["reference"][links["query"].str.startswith("Cytokeratin")])
