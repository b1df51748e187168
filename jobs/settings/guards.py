"""Settings: guards."""

from jobs.settings.section import Section


class GuardSettings(Section):
    """What a live bid is held against before it leaves."""
