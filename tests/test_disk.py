"""Matrices that stay on disk."""

import pickle

import anndata
import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.sparse
import zarr

from scguide import _disk, _rows, tl
from scguide._data.build import new_mudata
from scguide._numeric.threads import side_by_side
from tests.helpers import count_data, embeddings

MATRIX = scipy.sparse.random(700, 90, 0.1, "csr", np.float32, np.random.default_rng(0))
FORMS = {"csr": scipy.sparse.csr_matrix, "csc": scipy.sparse.csc_matrix, "dense": lambda matrix: matrix.toarray()}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    for name, value in (("BLOCK_ENTRIES", 500), ("_BUCKET_ENTRIES", 900), ("_GAP", 40), ("_POINTER_BLOCK", 256)):
        monkeypatch.setattr(_disk, name, value)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["x.h5", "x.zarr"])
def test_any_rows_of_any_form(tmp_path, name, form):
    if name == "x.h5":
        with h5py.File(tmp_path / name, "w") as file:
            anndata.io.write_elem(file, "X", FORMS[form](MATRIX))
    else:
        anndata.io.write_elem(zarr.open_group(tmp_path / name), "X", FORMS[form](MATRIX))
    (scratch := tmp_path / "scratch").mkdir()
    opened = h5py.File(tmp_path / name) if name == "x.h5" else zarr.open_group(tmp_path / name)
    matrix, rows = _disk.disk_matrix(opened["X"], scratch), np.random.default_rng(0).integers(500, size=60)
    for own, first in ((matrix, 0), (pickle.loads(pickle.dumps(matrix.window(slice(150, 700)))), 150)):
        np.testing.assert_array_equal(_rows.dense(_rows.take(own, rows)), MATRIX[first + rows].toarray())
        np.testing.assert_array_equal(_rows.dense(_rows.as_lazy(own).compute()), MATRIX[first:].toarray())


def test_positions_outside_the_matrix_are_refused(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        anndata.io.write_elem(file, "X", MATRIX)
        file["X/indices"][3000] = 90
        with pytest.raises(ValueError, match=r"x\.h5 \(/X\) is damaged"):
            _rows.map_rows(_disk.disk_matrix(file["X"]), _rows.dense, 90, "")


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_backed_files_align_as_in_memory(tmp_path, form):
    mdata = count_data()
    for name, adata in mdata.mod.items():
        anndata.AnnData(FORMS[form](adata.X), obs=adata.obs, var=adata.var).write_h5ad(tmp_path / f"{name}.h5ad")
    backed = new_mudata({name: anndata.read_h5ad(tmp_path / f"{name}.h5ad", backed="r") for name in mdata.mod})
    tl.align(backed)
    np.testing.assert_allclose(embeddings(backed), embeddings(tl.align(mdata, copy=True)), atol=1e-3)


def test_chunks_of_whole_columns_never_become_the_whole_matrix(monkeypatch):
    monkeypatch.setattr(_rows, "_DASK_ENTRIES", 9000)
    lazy = da.from_array(MATRIX.tocsc(), chunks=(-1, 30), asarray=False)
    sizes = _rows.map_rows(lazy, lambda block: np.full((block.shape[0], 1), block.shape[0]), 1, "")
    assert sizes.max() == 100
    np.testing.assert_array_equal(_rows.take(lazy, np.array([650, 3])).toarray(), MATRIX[[650, 3]].toarray())


def test_an_error_in_one_block_stops_the_others():
    import torch

    done, threads = [], torch.get_num_threads()

    def work(number):
        done.append(1 / (number - 3))

    with pytest.raises(ZeroDivisionError):
        list(side_by_side(work, range(1000)))
    assert len(done) < 30
    assert torch.get_num_threads() == threads
