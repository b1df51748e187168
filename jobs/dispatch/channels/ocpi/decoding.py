"""Reading the back end's JSON so that a flaw in one session costs none of the others."""

import json
import re
from typing import Any

# A byte that is no UTF-8 is most likely Latin-1.
_STRAY_BYTES = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
_DECODER = json.JSONDecoder(strict=False, parse_constant=lambda _: None)
_SUCCEEDED = re.compile(r'"status_code"\s*:\s*(1\d\d\d)\b')
_MOST_FLAWS = 50


def decode(content: bytes) -> Any:
    """Raises ValueError if it is no JSON. NaN is read as null."""
    try:
        return _DECODER.decode(_text(content))
    except RecursionError:
        raise ValueError("nested too deeply") from None


def salvage_sessions(content: bytes) -> dict[str, Any]:
    """An answer with the sessions that are whole by themselves, of a page that is no JSON."""
    text = _text(content).rstrip()
    sessions, flaws, position = [], 0, 1
    while flaws < _MOST_FLAWS and (position := text.find("{", position)) > 0:
        try:
            value, position = _DECODER.raw_decode(text, position)
        except (ValueError, RecursionError):
            flaws, position = flaws + 1, position + 1
        else:
            sessions += [value] if "cdr_token" in value else []
    is_whole = text.endswith("}") and text.count("[") <= text.count("]") and flaws < _MOST_FLAWS
    if not (flaws and is_whole and (status := _SUCCEEDED.search(text))):
        raise ValueError("not a page of sessions")
    # The others keep their places, by which the next page is found.
    broken = ["a session that is no JSON"] * (text.count('"cdr_token"') - len(sessions))
    return {"status_code": status[1], "data": sessions + broken}


def _text(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("utf-8-sig", "surrogateescape").translate(_STRAY_BYTES)
