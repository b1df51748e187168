"""Settlements, meter readings and the monthly books."""
