"""What live steering remembers."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
