"""Each check takes a session, the settings and the time, and yields its findings."""
