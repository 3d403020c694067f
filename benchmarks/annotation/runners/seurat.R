# Time Seurat on the draw in a folder, and write its answer there. Argument: the folder.
#
# As Seurat advises across modalities, anchors are found by CCA and weighed in the query's own components. With its
# default, a projection onto the reference's components, it is over ten points less accurate on these tasks.

suppressPackageStartupMessages(library(Seurat))
options(error = function() quit(status = 1), showErrorCalls = FALSE, future.globals.maxSize = Inf)
setwd(commandArgs(trailingOnly = TRUE)[1])

MAX_FEATURES <- 2000
COMPONENTS <- 30
WEIGHTED_ANCHORS <- 50

read_side <- function(role) {
  layers <- lapply(c(counts = "amounts", data = "logs"), function(kind) {
    values <- as(Matrix::t(Matrix::readMM(sprintf("%s_%s.mtx", role, kind))), "CsparseMatrix")
    dimnames(values) <- list(paste0("feature", seq_len(nrow(values))), paste0(role, seq_len(ncol(values))))
    values
  })
  CreateSeuratObject(CreateAssay5Object(counts = layers$counts, data = layers$data))
}

query <- read_side("query")
reference <- read_side("reference")
types <- readLines("types.txt")
own <- as.matrix(read.table("components.txt"))
dimnames(own) <- list(colnames(query), paste0("PC_", seq_len(ncol(own))))
own <- CreateDimReducObject(own, key = "PC_", assay = "RNA")

start <- Sys.time()
features <- rownames(reference)
if (length(features) > MAX_FEATURES) {
  features <- VariableFeatures(FindVariableFeatures(reference, nfeatures = MAX_FEATURES, verbose = FALSE))
}
dims <- seq_len(min(COMPONENTS, length(features) - 1))
anchors <- FindTransferAnchors(reference, query, reduction = "cca", features = features, dims = dims, verbose = FALSE)
# It stops if it is asked to weigh more anchors than it found.
k <- min(WEIGHTED_ANCHORS, length(unique(anchors@anchors[, "cell2"])) - 1)
result <- TransferData(anchors, types, weight.reduction = own, dims = seq_len(ncol(own)), k.weight = k, verbose = FALSE)
seconds <- as.numeric(Sys.time() - start, units = "secs")

writeLines(paste(result$predicted.id, result$prediction.score.max), "answer.txt")
writeLines(paste(seconds, packageVersion("Seurat")), "run.txt")
