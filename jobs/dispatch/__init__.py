"""Steering the chargers that are in use now."""
