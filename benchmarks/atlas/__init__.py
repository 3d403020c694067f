"""Large data sets from counts on disk."""
