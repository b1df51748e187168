"""A central system for OCPP 1.6J and 2.0.1, as a channel.

It holds the chargers' sockets in a process of its own, and meets the dispatcher and the commands
only in the database.
"""
