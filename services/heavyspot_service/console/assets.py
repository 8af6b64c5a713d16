"""The console's scripts and styles, and plotly's bundle from its installed package."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from heavyspot_service.pages.charts import plotly_script

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {
    path.name: path
    for path in (*Path(__file__).with_name("static").iterdir(), plotly_script())
    if path.suffix in _TYPES
}

router = APIRouter(include_in_schema=False)


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _FILES[name].read_bytes()
    return gzip.compress(content, 4), f'W/"{hashlib.sha256(content).hexdigest()[:20]}"'


@router.get("/static/{name}")
def asset(name: str, request: Request) -> Response:
    """A phone fetches plotly's 5 MB once, packed, and then only asks whether it has changed."""
    if name not in _FILES:
        raise HTTPException(404, "there is no such file")
    packed, tag = _packed(name)
    headers, kind = {"etag": tag, "vary": "accept-encoding"}, _TYPES[_FILES[name].suffix]
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, headers={**headers, "content-encoding": "gzip"}, media_type=kind)
    return Response(_FILES[name].read_bytes(), headers=headers, media_type=kind)
