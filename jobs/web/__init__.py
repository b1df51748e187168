"""All that listens on HTTP."""
