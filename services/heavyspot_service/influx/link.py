"""Writing points to InfluxDB, and telling a bad point from a bad connection."""

import re
import ssl
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from heavyspot_service import clock
from heavyspot_service.influx.protocol import line
from heavyspot_service.settings.influx import InfluxSettings

_TIMEOUT_S = 8
_WRITTEN = 204  # a 200 is some web page
_ABOUT_THE_POINTS = (400, 413, 422)
# InfluxDB has written the other points. It words this in the second way from 1.12 and 2.7.12 on.
_OUT_OF_TIME = re.compile(
    r"partial write: (?:points beyond retention policy dropped=(\d+)"
    r"|dropped (\d+) points outside retention policy"
    r"(?: of duration \S+ and (\d+) points outside write window)?)"
)

Post = Callable[[bytes], tuple[int, str]]


class Outage(OSError):
    """InfluxDB takes nothing now, so everything must wait."""


@dataclass(frozen=True)
class Refused:
    """How many points InfluxDB will never take, and its first reason."""

    points: int = 0
    reason: str = ""


class Link:
    """One InfluxDB. Writing a point again overwrites it, so repeats do no harm."""

    def __init__(self, settings: InfluxSettings, stopping: Callable[[], bool] = bool) -> None:
        self._settings, self._stopping = settings, stopping
        self._post, self.close = (_version_1 if settings.version == 1 else _version_2)(settings)

    def write(self, lines: Sequence[str]) -> Refused:
        """Write every point that can be written, or raise Outage."""
        reason = self._attempt(lines)
        if reason is None:
            return Refused()
        # A proxy or a wrong setting can answer 400 too. Blame points only if a good one passes.
        if refusal := self._attempt([line("probe", {}, {"ok": 1}, clock.now_us())]):
            raise Outage(f"InfluxDB at {self._settings.url} refuses every point: {refusal}")
        return self._sift(lines, reason)

    def _sift(self, lines: Sequence[str], reason: str | None) -> Refused:
        """Halve a refused batch down to its bad points: some versions write none of the rest."""
        if reason is None:
            return Refused()
        if dropped := _OUT_OF_TIME.search(reason):
            return Refused(sum(map(int, dropped.groups("0"))), reason)
        if len(lines) == 1:
            return Refused(1, reason)
        middle = len(lines) // 2
        first, second = (
            self._sift(half, self._attempt(half)) for half in (lines[:middle], lines[middle:])
        )
        return Refused(first.points + second.points, first.reason or second.reason)

    def _attempt(self, lines: Sequence[str]) -> str | None:
        """Return why points were refused, if any were."""
        settings = self._settings
        if self._stopping():
            raise InterruptedError
        clock.beat(next_in_s=_TIMEOUT_S)
        status, answer = self._post("\n".join(lines).encode())
        if status == _WRITTEN:
            return None
        for secret in filter(None, (settings.token, settings.password)):
            answer = answer.replace(secret.get_secret_value(), "***")
        answer = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", answer).split())[:300]
        if status in _ABOUT_THE_POINTS:
            return f"{status} {answer}"
        credentials = "username and password" if settings.version == 1 else "token"
        fix = {
            0: "",
            401: f"; check influx.{credentials}",
            403: f"; check influx.{credentials}",
            404: f"; create {settings.bucket!r} there, or check influx.version, org and bucket",
        }.get(status, "" if status >= 429 else "; check influx.url")
        what = f"answers {status} {answer}" if status else f"can't be reached: {answer}"
        raise Outage(f"InfluxDB at {settings.url} {what}{fix}")


def _version_1(settings: InfluxSettings) -> tuple[Post, Callable[[], None]]:
    import httpx

    password = settings.password.get_secret_value() if settings.password else ""
    client = httpx.Client(
        auth=(settings.username, password) if settings.username else None,
        verify=ssl.create_default_context(cafile=settings.ca_file),
        timeout=_TIMEOUT_S,
        trust_env=False,
    )

    def post(body: bytes) -> tuple[int, str]:
        try:
            answer = client.post(
                f"{settings.url}/write", params={"db": settings.bucket}, content=body
            )
        except httpx.HTTPError as error:
            return 0, str(error) or type(error).__name__
        return answer.status_code, answer.text

    return post, client.close


def _version_2(settings: InfluxSettings) -> tuple[Post, Callable[[], None]]:
    import influxdb_client
    from influxdb_client.rest import ApiException
    from urllib3.exceptions import HTTPError

    library: Any = influxdb_client  # it has no types
    client = library.InfluxDBClient(
        settings.url,
        token=settings.token.get_secret_value() if settings.token else None,
        timeout=_TIMEOUT_S * 1000,
        ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        retries=False,
    )
    # The client's WriteApi hides the status.
    writes = library.WriteService(client.api_client)

    def post(body: bytes) -> tuple[int, str]:
        try:
            _, status, _ = writes.post_write_with_http_info(
                settings.org, settings.bucket, body, content_type="text/plain; charset=utf-8"
            )
        except ApiException as error:
            return error.status or 0, str(error.message or error.reason)
        except (HTTPError, OSError, UnicodeError) as error:
            return 0, str(error.__cause__ or error)
        return status, ""

    return post, client.close
