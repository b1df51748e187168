"""Settings: upkeep."""

from jobs.settings.section import Section


class UpkeepSettings(Section):
    """Backups, and clearing old files."""
