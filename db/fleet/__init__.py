"""Vehicles, sites, sessions and declarations."""
