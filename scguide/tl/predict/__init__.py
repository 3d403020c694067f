"""From cells to their embedding and labels, for `transfer_labels`, `project` and an atlas. It is internal."""

from ._aligned import transfer, transfer_columns
from ._columns import Cells, usual_label_key
from ._new_cells import project_cells
from ._predictor import Predictor, requests_for

__all__ = ["Cells", "Predictor", "project_cells", "requests_for", "transfer", "transfer_columns", "usual_label_key"]
