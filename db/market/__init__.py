"""Prices, bids, trades, and the position that stood."""
