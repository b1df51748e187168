"""The battery and the terms that every method and settlement works under."""
