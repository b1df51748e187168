"""Settling delivered days, backfilling past ones, and adding up the costs."""
