"""What a bid cost once its day was delivered."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
