"""The controller: networks, the admission engine, and the service around it."""
