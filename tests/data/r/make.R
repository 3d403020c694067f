# Writes the files beside it. Run it here in a UTF-8 locale, once with SeuratObject 4, SingleCellExperiment and
# HDF5Array, and once with SeuratObject 5. test_r.py has the same formulas for the numbers.
suppressPackageStartupMessages({
  library(Matrix)
  library(SeuratObject)
})

cells <- paste0("cell", 1:6)
genes <- c("CD3E", "CD4", "MS4A1", "NKG7", "LYZ")
antibodies <- c("CD3", "CD19", "CD56")
peaks <- c("chr1-100-200", "chr1-300-400", "chr2-100-200", "chr2-500-900")

dense <- function(features, shift = 0) {
  values <- outer(seq_along(features), 1:6, function(i, j) ((i + j) %% 3 != 0) * (10 * i + j + shift))
  matrix(values, ncol = 6, dimnames = list(features, cells))
}
sparse <- function(...) as(dense(...), "CsparseMatrix")
rna <- sparse(genes)
adt <- sparse(antibodies, 100)
atac <- sparse(peaks, 200)
embedding <- function(shift, key = "PC_") matrix(1:12 + shift, 6, dimnames = list(cells, paste0(key, 1:2)))
reduction <- function(shift, assay, key, rows = 1:6) {
  CreateDimReducObject(embedding(shift, key)[rows, ], assay = assay, key = key)
}
metadata <- data.frame(
  type = factor(c("T", "B", NA, "T", "NK", "B"), c("T", "NK", "B", "unused")),
  stage = ordered(c("late", "early", "late", "early", "late", "early"), c("late", "early")),
  kept = c(TRUE, FALSE, NA, TRUE, TRUE, FALSE),
  sure = c(TRUE, FALSE, TRUE, TRUE, TRUE, FALSE),
  age = c(1L, NA, 3L, 4L, 5L, 6L),
  score = c(0.5, NA, NaN, Inf, -1, 2),
  note = c("\u03b3\u03b4 T", iconv("na\u00efve", "UTF-8", "latin1"), NA, "NA", "", "a?\\b\n"),
  nothing = NA_character_,
  level = addNA(factor(c("a", NA, "a", "b", "b", NA))),
  day = as.Date("2020-02-28") + c(0:4, NA),
  "CD4/CD8" = 1:6,
  row.names = cells, check.names = FALSE
)
# R puts these conversions off, also in a file.
metadata$deferred <- as.character(c(1, NA, 1e5, 0.1 + 0.2, 1 / 3, 123456))
metadata$whole <- as.character(c(100000L, NA, 1:4))
keep <- function(object, name, ...) saveRDS(object, paste0(name, ".rds"), ...)

seurat_4 <- function() {
  x <- CreateSeuratObject(rna)
  x@meta.data <- cbind(x@meta.data, metadata)
  x@assays$RNA@data <- log1p(rna)
  x@assays$RNA@meta.features$variable <- c(TRUE, FALSE, NA, TRUE, FALSE)
  x[["ADT"]] <- CreateAssayObject(adt)
  x[["SCT"]] <- CreateAssayObject(rna[1:4, ] * 2)
  x[["integrated"]] <- CreateAssayObject(data = -dense(genes)[1:3, ])
  x[["prediction.score.type"]] <- CreateAssayObject(data = dense(c("T", "B")) / 100)
  # Signac's class extends Assay by slots such as this.
  chromatin <- setClass("ChromatinAssay", contains = "Assay", slots = c(fragments = "list"), where = globalenv())
  x[["peaks"]] <- chromatin(CreateAssayObject(atac))
  x@reductions <- list(
    pca = reduction(0.5, "SCT", "PC_"), apca = reduction(20, "ADT", "APC_"), lsi = reduction(40, "peaks", "LSI_", 6:1),
    umap = reduction(60, "RNA", "UMAP_"), lost = reduction(80, "removed", "L_")
  )
  x@graphs$RNA_nn <- as.Graph(crossprod(rna))
  Idents(x) <- factor(c("b", "a", "b", "a", "b", "b"), c("b", "a"))
  loop <- new.env(parent = emptyenv())
  loop$loop <- loop
  code <- compiler::cmpfun(eval(quote(function(x, ...) for (i in x) stop("never run")), globalenv()))
  x@misc <- list(as.raw(0:255), loop, code, y ~ x, sum, .BaseNamespaceEnv, asNamespace("stats"), 1i, new("externalptr"))
  keep(x, "seurat4")

  x@misc <- x@graphs <- list()
  x@assays <- x@assays[c("integrated", "SCT", "ADT")]
  x@meta.data <- data.frame(barcode = rev(cells), number = 6:1)
  keep(x, "seurat4_no_rna")

  x <- CreateSeuratObject(rna)
  x@assays$RNA <- CreateAssayObject(data = rna / 7)
  x@meta.data <- data.frame(number = 6:1)
  keep(x, "seurat4_normalised")
}

seurat_5 <- function() {
  x <- CreateSeuratObject(rna)
  x$sample <- c("b", "a", "b", "a", "a", "b")
  Idents(x) <- "sample"
  x[["RNA"]]$data <- log1p(rna)
  x[["RNA"]][["symbol"]] <- setNames(tolower(genes), genes)
  x[["RNA"]] <- split(x[["RNA"]], x$sample)
  x[["ADT"]] <- CreateAssay5Object(adt[, c(2, 3, 5)])
  x@reductions <- list(pca = reduction(0.5, "RNA", "PC_"), apca = reduction(20, "ADT", "APC_", c(5, 3, 2)))
  keep(x, "seurat5")

  x <- merge(CreateSeuratObject(rna[1:4, 1:3]), CreateSeuratObject(rna[5:2, 4:6]))
  x@reductions$pca <- reduction(0.5, "RNA", "PC_", 1:4)
  keep(x, "seurat5_merged")
  keep(CreateSeuratObject(list("Gene Expression" = rna, "Antibody Capture" = adt)), "seurat5_types")

  x <- CreateSeuratObject(rna)
  x[["RNA"]]$data <- log1p(rna)
  x[["RNA"]]$counts.corrected <- rna * 2
  keep(x, "seurat5_corrected")
  x[["RNA"]]$counts <- NULL
  x[["RNA"]]$counts.raw <- rna
  keep(x, "seurat5_ambiguous")

  x <- CreateSeuratObject(rna)
  x[["RNA"]]$data <- log1p(rna)
  x[["RNA"]]$counts <- NULL
  x[["RNA"]]$counts <- rna[, 2:5]
  keep(x, "seurat5_partial")

  # BPCells keeps only the name of a folder in the object.
  x <- CreateSeuratObject(rna)
  x@assays$RNA@layers$counts <- setClass("MatrixDir", slots = c(dir = "character"), where = globalenv())(dir = "counts")
  keep(x, "seurat5_on_disk")
}

experiments <- function() {
  suppressPackageStartupMessages(library(SingleCellExperiment))
  x <- SingleCellExperiment(
    list(logcounts = log1p(rna), counts = rna),
    colData = DataFrame(metadata, check.names = FALSE), rowData = DataFrame(symbol = tolower(genes)),
    reducedDims = list(PCA = embedding(0.5), UMAP = as.data.frame(embedding(60)))
  )
  x$run <- Rle(factor(c("z", "a"), c("z", "a")), c(2, 4))
  x$lane <- Rle(c(7L, NA), c(5, 1))
  x$qc <- DataFrame(low = 1:6 > 4)
  x$position <- cbind(x = 1:6, y = 11:16)
  x$clones <- as.list(1:6)
  altExp(x, "Antibody Capture") <- SingleCellExperiment(
    list(counts = dense(antibodies, 100)),
    colData = DataFrame(age = 11:16), reducedDims = list(PCA = embedding(20))
  )
  altExp(x, "ERCC") <- SummarizedExperiment(list(counts = sparse(c("ERCC-1", "ERCC-2"))))
  keep(x, "sce")

  x <- SingleCellExperiment(list(counts = rna * 2), reducedDims = list(PCA = embedding(0.5)), mainExpName = "SCT")
  altExp(x, "RNA") <- SingleCellExperiment(list(counts = rna))
  keep(x, "sce_sct")

  ranges <- GRanges(c("chr1:100-200", "chr1:300-400", "chr2:100-200", "chr2:500-900"), gc = 1:4 / 8)
  keep(SummarizedExperiment(list(unname(dense(peaks, 200))), rowRanges = ranges, colData = DataFrame(Barcode = cells)), "se")

  # The assays as Bioconductor kept them before 3.10.
  x <- SummarizedExperiment(list(counts = rna))
  fields <- list2env(list(".->data" = x@assays@data), parent = emptyenv())
  delayedAssign("promised", stop("never run"), emptyenv(), fields)
  attr(x, "assays") <- asS4(structure(list(), .xData = fields, class = "ShallowSimpleListAssays"))
  keep(x, "se_old")

  x <- SingleCellExperiment(list(counts = HDF5Array::writeHDF5Array(dense(genes), with.dimnames = TRUE)))
  x@assays@data$counts@seed@filepath <- "assays.h5"
  keep(x, "sce_on_disk")
}

tables <- function() {
  keep(rna, "matrix")
  keep(rna, "matrix_bzip2", compress = "bzip2")
  keep(rna, "matrix_xz", compress = "xz")
  keep(rna, "matrix_plain", compress = FALSE)
  keep(rna, "matrix_version2", version = 2)
  keep(rna, "matrix_hex", ascii = NA)
  writeBin(serialize(rna, NULL, xdr = FALSE), "matrix_native.rds")
  keep(structure(rna, extra = list(as.raw(1:20), 1i, metadata)), "matrix_ascii", ascii = TRUE)
  version <- "1"
  save(rna, version, file = "matrix.RData")
  save(rna, file = "matrix_ascii.RData", ascii = TRUE)
  save(rna, adt, file = "two.RData")

  square <- dense(paste0("G", 1:6))
  upper <- triu(Matrix(square, sparse = FALSE))
  lower <- tril(as(square, "CsparseMatrix"))
  unit <- lower
  diag(unit) <- 1
  whole <- square
  storage.mode(whole) <- "integer"
  whole[1, 1] <- NA
  forms <- list(
    dgR = as(square, "RsparseMatrix"), dgT = as(square, "TsparseMatrix"), dge = Matrix(square, sparse = FALSE),
    lgC = as(square > 0, "CsparseMatrix"), ngC = as(as(square, "CsparseMatrix"), "nMatrix"),
    dsC = forceSymmetric(lower, "L"), dsy = forceSymmetric(Matrix(square, sparse = FALSE)), dtr = upper,
    dtp = pack(upper), dsp = pack(forceSymmetric(upper)), dtC = diagN2U(unit), ddi = Diagonal(x = diag(square)),
    integer = whole
  )
  for (name in names(forms)) {
    stopifnot(name == "integer" || class(forms[[name]]) == paste0(name, "Matrix"))
    dimnames(forms[[name]]) <- list(paste0(name, 1:6), cells)
    if (isS4(forms[[name]])) forms[[name]]@Dimnames <- list(paste0(name, 1:6), cells)
  }
  keep(forms, "classes")

  keep(as.data.frame(dense(genes)), "frame")
  keep(data.frame(gene = genes, Length = 1:5, dense(genes), row.names = NULL), "frame_first_column")
  flipped <- t(dense(genes))
  rownames(flipped) <- paste0("AAACCTGAGCGT", c("AA", "AC", "AG", "AT", "CA", "CC"), "-1")
  keep(data.frame(flipped, nCount_RNA = 1:6, type = metadata$type), "frame_cells_in_rows")
  keep(list("Gene Expression" = rna, "Antibody Capture" = adt, Peaks = atac), "list")
  keep(list(first = rna[, 1:3], second = rna[, 4:6]), "list_of_samples")
  keep(list(notes = "text", counts = rna), "list_mixed")
  keep(unname(dense(genes)), "unnamed")
}

if (packageVersion("SeuratObject") >= "5") {
  seurat_5()
} else {
  seurat_4()
  tables()
  experiments()
}
