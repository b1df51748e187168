"""Whole bills: what the market and the network operator charge for each site."""
