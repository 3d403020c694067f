"""A query and a reference from separate experiments, aligned from raw counts by scguide and by its peers."""
