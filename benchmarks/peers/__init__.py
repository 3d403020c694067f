"""Other aligners, each from its published package in an environment of its own."""
