"""Watching an installation. `status`, alerts, metrics and the heartbeat share one set of checks."""
