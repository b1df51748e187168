"""What the daemon keeps of its own work: runs, alerts, mail and the inbox."""
