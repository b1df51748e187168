"""ENTSO-E's Transparency Platform: its API and its documents."""
