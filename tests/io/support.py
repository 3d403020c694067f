"""Small data sets, and the ways that other programs save them."""

import gzip
import io
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from anndata import AnnData

GENES = ["CD3E", "CD4", "MS4A1", "NKG7", "RPL13", "MT-CO1", "LYZ", "HLA-DRA"]
ANTIBODIES = ["CD3_TotalSeqB", "CD19_TotalSeqB", "CD56_TotalSeqB"]
PEAKS = ["chr1:100-600", "chr1:900-1400", "chr2:50-550", "chrX:7000-7500"]


def barcodes(count, seed=0):
    return ["".join(letters) + "-1" for letters in np.random.default_rng(seed).choice(list("ACGT"), (count, 16))]


def counts(features=GENES, n_cells=12, types=None):
    rng = np.random.default_rng(len(features))
    values = rng.poisson(6, (n_cells, len(features))) * (rng.random((n_cells, len(features))) < 0.4)
    var = pd.DataFrame({} if types is None else {"feature_types": types}, index=features)
    return AnnData(scipy.sparse.csr_matrix(values, dtype="f4"), obs=pd.DataFrame(index=barcodes(n_cells)), var=var)


def frame(adata):
    return adata.to_df().astype(int)


def assert_same(found, expected):
    assert list(found.obs_names) == list(expected.obs_names)
    assert list(found.var_names) == list(expected.var_names)
    np.testing.assert_array_equal(found.to_df().to_numpy(), expected.to_df().to_numpy())


def saved(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    content = content.encode() if isinstance(content, str) else content
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def market(matrix):
    text = io.BytesIO()
    scipy.io.mmwrite(text, matrix.astype(int), symmetry="general")
    return text.getvalue()


def write_mtx(adata, folder, prefix="", columns=3):
    types = adata.var.get("feature_types", ["Gene Expression"] * adata.n_vars)
    rows = [[f"id{at}", name, kind] for at, (name, kind) in enumerate(zip(adata.var_names, types, strict=True))]
    features = "".join("\t".join(row[:columns] if columns > 1 else row[1:2]) + "\n" for row in rows)
    saved(Path(folder, f"{prefix}features.tsv.gz"), features)
    saved(Path(folder, f"{prefix}barcodes.tsv"), "\n".join(adata.obs_names))
    return saved(Path(folder, f"{prefix}matrix.mtx.gz"), market(adata.X.T))


def _csc_fields(adata):
    fields = {"data": adata.X.data.astype("i4"), "indices": adata.X.indices, "indptr": adata.X.indptr}
    return fields | {"shape": adata.shape[::-1], "barcodes": np.array(adata.obs_names, "S")}


def write_10x_h5(adata, path):
    names = np.array(adata.var_names, "S")
    types = np.array(adata.var.get("feature_types", ["Gene Expression"] * adata.n_vars), "S")
    features = {"name": names, "id": names, "feature_type": types, "genome": np.full(len(names), b"GRCh38")}
    features |= {"interval": names} if b"Peaks" in types else {}
    with h5py.File(path, "w") as file:
        for name, values in (_csc_fields(adata) | {f"features/{own}": one for own, one in features.items()}).items():
            file[f"matrix/{name}"] = values


def write_old_10x_h5(genomes, path):
    with h5py.File(path, "w") as file:
        for genome, adata in genomes.items():
            names = np.array(adata.var_names, "S")
            for name, values in (_csc_fields(adata) | {"genes": names, "gene_names": names}).items():
                file[f"{genome}/{name}"] = values


def write_loom(adata, path, naming=("CellID", "Gene")):
    with h5py.File(path, "w") as file:
        file.create_dataset("matrix", data=adata.X.T.toarray(), chunks=(2, 2), compression="gzip")
        file[f"col_attrs/{naming[0]}"] = np.array(adata.obs_names, "S")
        file[f"row_attrs/{naming[1]}"] = list(adata.var_names)
        for name, column in adata.obs.items():
            file[f"col_attrs/{name}"] = column.tolist()
        for name, layer in adata.layers.items():
            if name is not None:
                file[f"layers/{name}"] = layer.T.toarray()
