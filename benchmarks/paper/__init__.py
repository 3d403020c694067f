"""The tables and figures of the paper, each beside the figures that it prints."""
