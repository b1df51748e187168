"""Connections, locks, and whole columns in and out."""
