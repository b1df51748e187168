"""Prices, their forecast, and the exchange's lots."""
