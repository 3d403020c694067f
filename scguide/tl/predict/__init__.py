"""From cells to their embedding and labels, for `transfer_labels`, `project` and an atlas. It is internal."""

from ._new_cells import project_cells
from ._predictor import LABEL_NEIGHBORS, Predictor
from ._transfer import Cells, partners_in

__all__ = ["LABEL_NEIGHBORS", "Cells", "Predictor", "partners_in", "project_cells"]
