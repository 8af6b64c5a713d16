"""From a token, or the session cookie that stands for one, to a role."""

import hmac
from typing import Literal

from heavyspot_service.access.settings import AccessSettings

Role = Literal["viewer", "operator"]
COOKIE = "heavyspot"
SESSION_S = 14 * 86_400


def _tokens(access: AccessSettings) -> list[tuple[Role, bytes]]:
    operators: list[tuple[Role, bytes]] = [
        ("operator", t.get_secret_value().encode()) for t in access.operator_tokens
    ]
    return [*operators, *(("viewer", t.get_secret_value().encode()) for t in access.viewer_tokens)]


def role_of_token(access: AccessSettings, token: str) -> Role | None:
    """Return the role of a token, if it is one."""
    given = token.strip().encode(errors="replace")
    return next(
        (role for role, known in _tokens(access) if hmac.compare_digest(known, given)), None
    )


def is_feed_key(access: AccessSettings, key: str) -> bool:
    """Return whether this opens the calendar feed."""
    given = key.encode(errors="replace")
    return any(hmac.compare_digest(k.get_secret_value().encode(), given) for k in access.feed_keys)


def session_for(token: str, *, now_s: float) -> str:
    """Return a cookie's value. The token signs it, so withdrawing the token ends the session."""
    return _signed(token.strip().encode(), str(int(now_s + SESSION_S))).decode()


def role_of_session(access: AccessSettings, session: str, *, now_s: float) -> Role | None:
    """Return the role of a cookie's value, if it is true and still holds."""
    end = session.partition(".")[0]
    if not (session.isascii() and end.isdecimal() and len(end) < 13 and int(end) > now_s):
        return None
    signed = ((role, _signed(token, end)) for role, token in _tokens(access))
    return next(
        (role for role, true in signed if hmac.compare_digest(true, session.encode())), None
    )


def _signed(token: bytes, end: str) -> bytes:
    return f"{end}.{hmac.digest(token, end.encode(), 'sha256').hex()}".encode()
