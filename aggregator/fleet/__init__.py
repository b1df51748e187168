"""The vehicles, their log of plug-ins, and what drivers have declared."""

from aggregator.moved import keep_old_names

keep_old_names(__name__)
