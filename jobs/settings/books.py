"""Settings: books."""

from jobs.settings.section import Section


class BookSettings(Section):
    """The books."""
