"""The bidding methods. Each turns a `Brief` into a series of ever better, checked plans."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
