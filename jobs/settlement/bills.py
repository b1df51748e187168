"""Whole bills of settled days. They are made in `jobs.bills`, since bids and exports use them."""

from jobs.bills.connections import Connections, network_cost_eur
from jobs.bills.monthly import MonthlyBill, monthly_bills

__all__ = ["Connections", "MonthlyBill", "monthly_bills", "network_cost_eur"]
