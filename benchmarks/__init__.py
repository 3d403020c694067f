"""Scripts that print the figures of the manual. Run each as ``python -m benchmarks.NAME``."""
