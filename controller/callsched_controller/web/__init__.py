"""`--http`: the dashboard, the metrics and the health check. Only that option loads this package."""
