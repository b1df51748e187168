"""The demo, the study, and single instances from a file."""
