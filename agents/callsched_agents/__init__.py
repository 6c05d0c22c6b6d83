"""The node's side of a call."""
