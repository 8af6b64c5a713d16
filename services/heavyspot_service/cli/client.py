"""How commands talk to a running service."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heavyspot.errors import HeavyspotError, InputError

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8470"
UrlOption = Annotated[str, typer.Option("--url", metavar="URL", help="The service's address.")]
CaOption = Annotated[
    Path | None, typer.Option("--ca", help="The certificate authority of an https:// service.")
]

_TIMEOUT_S = 120.0
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Unreachable(HeavyspotError):
    """The service gave no answer."""


class Unconfirmed(InputError):
    """The service wants someone to confirm the request."""


class Client:
    """The service's API. The token comes from HEAVYSPOT_TOKEN, and is never printed."""

    def __init__(self, url: str, ca: Path | None = None) -> None:
        import ssl

        import httpx

        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host or address.query:
            raise InputError(f"--url must look like {DEFAULT_URL}")
        if address.userinfo:
            raise InputError("--url takes no user or password; put the token in HEAVYSPOT_TOKEN")
        if ca and address.scheme != "https":
            raise InputError("--ca needs a --url that starts with https://")
        token = os.environ.get("HEAVYSPOT_TOKEN", "").strip()
        if not re.fullmatch(r"[ -~]*", token):
            raise InputError("HEAVYSPOT_TOKEN has characters that no token has; copy it again")
        try:
            secure = address.scheme == "https"
            trust = (
                ssl.create_default_context(cafile=ca)
                if secure
                else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            )
        except OSError:
            raise InputError(f"--ca: {ca} can't be read as a PEM certificate") from None
        self.url = str(address).rstrip("/")
        self._options: dict[str, Any] = {
            "headers": {"Authorization": f"Bearer {token}"} if token else {},
            "verify": trust,
            "timeout": _TIMEOUT_S,
            "trust_env": address.host not in _LOOPBACK,  # a proxy can't reach this computer
        }

    def send(
        self, method: str, path: str, body: Any = None, **query: str | None
    ) -> "httpx.Response":
        """Return the service's answer, or raise its complaint."""
        import httpx

        params = {name: value for name, value in query.items() if value is not None}
        try:
            response = httpx.request(
                method, f"{self.url}/api/v1/{path}", json=body, params=params, **self._options
            )
        except httpx.HTTPError as error:
            fix = "is `heavyspot serve` running there? --url names another address"
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                fix = "give its certificate authority with --ca"
            raise Unreachable(f"{self.url}: no answer ({error}); {fix}") from None
        if response.status_code in (401, 403):
            raise InputError(
                f"{self.url}: {_complaint(response)}; set HEAVYSPOT_TOKEN "
                "to a token that may do this"
            )
        if response.status_code == 428:
            raise Unconfirmed(_complaint(response))
        if not response.is_success:
            raise InputError(_complaint(response))
        return response

    def json(self, method: str, path: str, body: Any = None, **query: str | None) -> Any:
        """Return the service's answer as data."""
        response = self.send(method, path, body, **query)
        try:
            return response.json()
        except ValueError:
            raise InputError(f"{self.url}: did not answer with JSON; is it heavyspot?") from None


def _complaint(response: "httpx.Response") -> str:
    try:
        detail = response.json()["detail"]
        if isinstance(detail, list):
            return "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in detail[:5])
        return str(detail)[:1000]
    except (ValueError, LookupError, TypeError):
        return f"the service answered {response.status_code} {response.reason_phrase}"
