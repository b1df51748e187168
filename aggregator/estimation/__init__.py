"""What the log says about a day that has yet to come."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
