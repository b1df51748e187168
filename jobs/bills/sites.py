"""Which sites there are to bill."""

from sqlmodel import Session

from db.fleet.sites import read_site_rows, used_sites
from jobs.settings import Settings


def standing_sites(session: Session, settings: Settings) -> set[str]:
    """Those that pay even in a month with no load: the listed, and the used that a tariff names."""
    listed = set(read_site_rows(session)[0])
    named = {site for tariff in settings.tariffs for site in tariff.sites}
    return listed | used_sites(session, sorted(named - listed))
