"""Migrating, backing up, copying, checking and pruning a database."""
