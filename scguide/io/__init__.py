"""From files to AnnData and back, one module a format. Only `scguide.read` is public; the rest may change."""
