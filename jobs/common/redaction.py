"""Keeping secrets out of whatever is logged, stored or mailed."""

import re
from urllib.parse import quote, quote_plus

MASK = "***"
_SHORTEST = 4  # Masking anything shorter would shred every message, and so give it away.
_IN_URLS = re.compile(r"(?i)(securityToken=|password=|://[^/\s:@]*:(?=[^/\s]*@))[^\s&@'\"]+")

_secrets: set[str] = set()


def conceal(secret: str) -> None:
    """From now on, `redact` masks this text, also as URLs and tracebacks would spell it."""
    if len(secret) >= _SHORTEST:
        _secrets.update((secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]))


def redact(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, MASK)
    return _IN_URLS.sub(rf"\1{MASK}", text)
