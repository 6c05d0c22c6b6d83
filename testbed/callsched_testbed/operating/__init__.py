"""The operator's commands: `status`, `cancel` and `record`."""
