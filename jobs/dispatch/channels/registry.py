"""The channels that the settings open."""

from jobs.dispatch.channels.files import FileChannel
from jobs.dispatch.channels.ocpi.channel import OcpiChannel
from jobs.dispatch.channels.ocpp.channel import OcppChannel
from jobs.dispatch.channels.protocol import Channel
from jobs.settings import Settings


def open_channels(settings: Settings) -> list[Channel]:
    """A session is steered by the first of them that sends limits and reaches it."""
    channels: list[Channel] = []
    if settings.ocpp.port:
        channels.append(OcppChannel(settings))
    if settings.ocpi.versions_url:
        channels.append(OcpiChannel(settings))
    if settings.chargers.channels and not settings.ocpi.steers:
        channels.append(FileChannel(settings))
    return channels


def channels_of(settings: Settings) -> list[str]:
    """The names of all that limits go to. With none, nobody steers."""
    sending = [each for each in open_channels(settings) if each.sends_limits]
    return [n for each in sending for n in each.name.split() if settings.dispatch.steering]
