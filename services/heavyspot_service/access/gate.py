"""The checks that every HTTP request passes, whatever its route."""

from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from heavyspot.basics.userfile import MAX_FILE_BYTES
from heavyspot_service import clock
from heavyspot_service.access.listening import is_loopback
from heavyspot_service.access.roles import COOKIE, Role, is_feed_key, role_of_session, role_of_token
from heavyspot_service.access.settings import AccessSettings

MAX_BODY_BYTES = 256 * 1024
MAX_UPLOAD_BYTES = 50_000_000
# A recording is analysed and forgotten, so a viewer may send one.
UPLOAD_PATH = "/api/v1/analyses"
_RECORDING_PATHS = (UPLOAD_PATH, "/api/v1/machine-from-recording")
_LARGER_BYTES = {"/api/v1/bearings": 5_000_000}
_OPEN_PATHS = ("/healthz", "/login", "/api/v1/login", "/api/v1/logout")
FEED_PATH = "/api/v1/plan.ics"
_READING_METHODS = ("GET", "HEAD", "OPTIONS")
_HEADERS = {
    # Plotly styles its plots in place.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'self'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


class Gate:
    """Reading needs a viewer and changing an operator. Routes find the role in `request.state`."""

    def __init__(self, app: ASGIApp, *, access: AccessSettings, url: str | None) -> None:
        self._app, self._access, self._public = app, access, urlsplit(url or "")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        role = scope.setdefault("state", {})["role"] = self._role(request)
        limit_bytes = _limit_bytes(scope["path"])
        too_large = f"the request is over the limit of {limit_bytes:,} bytes"
        size_bytes = 0

        async def bounded() -> Message:
            nonlocal size_bytes
            message = await receive()
            size_bytes += len(message.get("body", b""))
            if size_bytes > limit_bytes:
                raise HTTPException(413, too_large)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(request, role)
        if refusal is None and int(request.headers.get("content-length", 0)) > limit_bytes:
            refusal = _no(413, too_large)
        await (refusal or self._app)(scope, bounded, with_headers)

    def _role(self, request: HTTPConnection) -> Role | None:
        if not self._access.has_tokens:
            return "operator"
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return role_of_token(self._access, token)
        session = request.cookies.get(COOKIE, "")
        return role_of_session(self._access, session, now_s=clock.now_us() / 1e6)

    def _refusal(self, request: HTTPConnection, role: Role | None) -> Response | None:
        path, changes = request.scope["path"], request.scope["method"] not in _READING_METHODS
        if not self._access.has_tokens and not self._is_own_name(request.headers.get("host", "")):
            return _no(403, "without tokens, the service answers only to localhost and to its url")
        if changes and self._is_from_elsewhere(request):
            return _no(403, "a page from another site can't change anything here")
        if path in _OPEN_PATHS or path.startswith("/static/"):
            return None
        if role is None and not changes and path == FEED_PATH:
            if is_feed_key(self._access, request.query_params.get("key", "")):
                return None
            why = "a calendar needs ?key= with one of access.feed_keys; other programs, a token"
            return JSONResponse({"detail": why}, 401, {"www-authenticate": "Bearer"})
        if role is None and not changes and "text/html" in request.headers.get("accept", ""):
            return RedirectResponse(f"/login?next={quote(path)}", 303)
        if role is None:
            why = "a token is needed: send Authorization: Bearer TOKEN, or log in"
            return JSONResponse({"detail": why}, 401, {"www-authenticate": "Bearer"})
        if changes and role != "operator" and path != UPLOAD_PATH:
            return _no(403, "a viewer can't change anything; this needs an operator's token")
        return None

    def _is_own_name(self, host: str) -> bool:
        """A page elsewhere can point its own name at this computer, and so become same-origin."""
        name = host.lower().removeprefix("[").partition("]" if host.startswith("[") else ":")[0]
        return is_loopback(name) or name == self._public.hostname

    def _is_from_elsewhere(self, request: HTTPConnection) -> bool:
        """Browsers say where a request comes from. Other clients don't, and hold no cookie."""
        site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
        if site is not None and site not in ("same-origin", "none"):
            return True
        own = (request.headers.get("host"), self._public.netloc or None)
        return origin is not None and origin.partition("://")[2] not in own


def _limit_bytes(path: str) -> int:
    if path in _RECORDING_PATHS:
        return MAX_UPLOAD_BYTES
    return _LARGER_BYTES.get(path, MAX_FILE_BYTES if path.endswith("/file") else MAX_BODY_BYTES)


def _no(status: int, why: str) -> Response:
    return JSONResponse({"detail": why}, status)
