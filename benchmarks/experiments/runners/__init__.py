"""One module for each peer, with `align(query, reference, **options)`. Each runs in that peer's environment."""
