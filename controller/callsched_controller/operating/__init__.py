"""A controller's side of `status`, `history` and `cancel`, with no I/O."""
