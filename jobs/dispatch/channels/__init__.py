"""The ways in which limits reach the chargers."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
