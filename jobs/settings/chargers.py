"""Settings: chargers."""

from jobs.settings.section import Section


class ChargerSettings(Section):
    """Where limits for the chargers go."""


class OcpiSettings(Section):
    """The OCPI link to the back end."""
