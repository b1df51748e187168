"""Chargers' passwords, of which only a salted hash is kept."""

import base64
import hashlib
import hmac
import secrets
import string
from contextlib import suppress

# Both versions take 20 letters and digits. Nobody can guess those, so their hash may be quick.
_LENGTH = 20
# One that a person chose is stretched, as far as thousands of reconnections in a minute allow.
_STRETCHED_ROUNDS = 10_000


def random_password() -> str:
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(_LENGTH))


def hashed(password: str, *, is_ours: bool) -> str:
    rounds, salt = 1 if is_ours else _STRETCHED_ROUNDS, secrets.token_hex(16)
    return f"{rounds}:{salt}:{_digest(password.encode(), salt, rounds)}"


def is_authorized(header: str, charger_id: str, password_hash: str) -> bool:
    """Whether Basic authentication names this charger, with its password.

    In 1.6 the password is set in hexadecimal and sent decoded, which some chargers confuse.
    """
    scheme, _, encoded = header.partition(" ")
    user, spellings = f"{charger_id}:".encode(), []
    with suppress(ValueError):
        if scheme.lower() == "basic" and (given := base64.b64decode(encoded)).startswith(user):
            sent = given.removeprefix(user)
            spellings += [sent, sent.hex().encode(), sent.hex().upper().encode()]
            spellings.append(bytes.fromhex(sent.decode()))
    rounds, salt, digest = password_hash.split(":")
    return any(hmac.compare_digest(_digest(each, salt, int(rounds)), digest) for each in spellings)


def _digest(password: bytes, salt: str, rounds: int) -> str:
    return hashlib.pbkdf2_hmac("sha256", password, salt.encode(), rounds).hex()
