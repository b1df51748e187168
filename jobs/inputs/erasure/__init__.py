"""Erasing a driver from the database, the mail queue and the files that the product wrote."""
