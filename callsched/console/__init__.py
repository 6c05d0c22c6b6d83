"""The operator's clients of a running system: `status`, `history`, `cancel` and `record`."""
