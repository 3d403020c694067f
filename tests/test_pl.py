import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

from scguide import pl, tl


def legend(ax):
    entries = ax.get_legend()
    return {
        text.get_text(): to_hex(handle.get_color())
        for text, handle in zip(entries.texts, entries.legend_handles, strict=True)
    }


def test_matching_draws_cells_lines_and_keypoints(aligned):
    aligned["rna"].uns["cell_type_colors"] = ["#110000", "#002200", "#000033", "#444444"]
    own = plt.subplots()[1]
    assert pl.matching(aligned, color="cell_type", n_lines=50, ax=own, show=False) is own
    lines, cells, keypoints = own.collections
    assert (len(lines.get_segments()), len(cells.get_offsets()), len(keypoints.get_offsets())) == (50, 480, 48)
    assert np.median([abs(start[1] - end[1]) for start, end in lines.get_segments()]) < 0.1
    assert legend(own)["type_1"] == "#002200"


@pytest.mark.parametrize("color", ["modality", "confidence", "cell_type", "cell_id"])
def test_embedding(aligned, color):
    ax = pl.embedding(aligned, color, basis="scguide", show=False)
    assert len(ax.collections[0].get_offsets()) == 480
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) > 1


def test_labels_stay_text(aligned):
    for adata in aligned.mod.values():
        adata.obs["odd"] = adata.obs["cell_type"].cat.rename_categories([r"$\bad{$", "_hidden", "NA", "=1"])
    axes = [pl.matching(aligned, "odd", basis="scguide", show=False), pl.flow(aligned, "odd", show=False)]
    for ax in axes:
        ax.figure.canvas.draw()
    assert list(legend(axes[0]))[:2] == [r"\$\bad{\$", "_hidden"]


def test_a_column_of_one_modality(aligned):
    aligned["rna"].obs["mine"] = aligned["rna"].obs["cell_type"]
    colors = pl.embedding(aligned, "mine", basis="scguide", show=False).collections[0].get_facecolors()
    assert sum(to_hex(color) == "#d0d0d0" for color in colors) == 240
    with pytest.raises(ValueError, match="`color`"):
        pl.matching(aligned, "nobody's")


def test_cross_validation(aligned):
    result = tl.cross_validate(aligned, n_folds=2)
    points = pl.cross_validation(result, show=False).collections[0].get_offsets()
    assert points[:, 1].mean() == pytest.approx(result.foscttm)
