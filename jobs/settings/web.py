"""Settings of the operator's and the drivers' pages."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr

from aggregator.errors import InputError
from jobs.settings.section import SettingsTable


def _check_origin(url: str) -> str:
    parts = urlsplit(url)
    has_more = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in ("http", "https") or not parts.hostname or has_more:
        raise ValueError("write https:// and a host, with no path")
    return f"{parts.scheme}://{parts.netloc}"


class WebSettings(SettingsTable):
    """The operator's and the drivers' pages. Without port there are none."""

    port: int | None = Field(None, ge=1, le=65535, description="Their port, such as 8490.")
    listen: str = Field("127.0.0.1", min_length=1, description="Their address.")
    public_url: Annotated[str, AfterValidator(_check_origin)] | None = Field(
        None, description="Where browsers reach them; by default listen and port."
    )
    password: SecretStr | None = Field(
        None, description="The operator's. Without it only the drivers' pages are served."
    )

    @property
    def url(self) -> str:
        if not (self.public_url or self.port):
            raise InputError("No pages are served. Set web.port, such as to 8490.")
        host = f"[{self.listen}]" if ":" in self.listen else self.listen
        return self.public_url or f"http://{host}:{self.port}"
