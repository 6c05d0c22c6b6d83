"""What operators see and do: a controller's answers, the asking of all controllers, and the merged view."""
