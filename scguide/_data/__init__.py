"""What `tl`, `pp`, `pl` and `get` share: reading inputs from MuData, and writing to it."""
