"""The operator's page and the drivers' pages."""
