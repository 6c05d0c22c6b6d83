"""Lending what the floors leave. docs/safety.md has the rule, and why it is enough."""
