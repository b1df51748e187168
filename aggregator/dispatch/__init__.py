"""Steering the chargers from what is known at each quarter-hour, and replaying that on the log."""
