"""Analysing an uploaded recording. The file is then deleted."""

import asyncio
import json
import pickle
import sys
import threading
from base64 import b64decode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.requests import ClientDisconnect

from heavyspot.assessment import Assessment
from heavyspot.errors import InputError
from heavyspot.reading import Reading
from heavyspot_edge.sources.recording import SUFFIXES
from heavyspot_service.api.context import TheService
from heavyspot_service.api.recordings import hold
from heavyspot_service.pages.quantities import READER

UPLOAD_S = 300.0
ANALYSIS_S = 60.0
_Text = Annotated[str, Query(max_length=255, pattern=r"^[^\x00-\x1f]*$")]
_BODY = {"required": True, "content": {"application/octet-stream": {}}}

router = APIRouter(tags=["analyses"])
_one_at_a_time = threading.Lock()  # the readings must keep their share of the computer


@dataclass(frozen=True)
class Upload:
    """A recording in a temporary file. `spec` is its path, with the part that is wanted."""

    name: str
    path: Path
    spec: str

    def named(self, text: str) -> str:
        """Return a message with the user's name for the file."""
        return text.replace(str(self.path), self.name)


@router.post("/analyses", openapi_extra={"requestBody": _BODY})
async def analyse_recording(
    service: TheService, request: Request, machine: _Text, name: _Text = "", part: _Text = ""
) -> Response:
    """Answer as `heavyspot analyze --json` does. The body is the file itself.

    `name` is the file's name, and `part` picks a matrix in a MAT file, as `data{2}` does.
    """
    spec = service.plant.machines.get(machine)
    if spec is None:
        raise HTTPException(404, f"the plant has no machine {machine!r}")
    async with uploaded(request, name, part) as upload:
        result = await apart("analyst", (spec, upload.spec, READER.get().units), upload)
    warnings = [upload.named(warning) for warning in result["warnings"]]
    reading = Reading.model_validate(result["data"]["reading"])
    token = hold(reading, b64decode(result["waveform"]))
    if "text/html" not in request.headers.get("accept", ""):
        return JSONResponse({**result["data"], "warnings": warnings, "recording": token})
    shown = request.app.state.render(
        "analysis.html",
        name=upload.name,
        machine=spec,
        reading=reading,
        token=token,
        operator=request.state.role == "operator",
        assessment=Assessment.model_validate(result["data"]["assessment"]),
        plots=result["plots"],
        warnings=warnings,
    )
    return HTMLResponse(shown)


@asynccontextmanager
async def uploaded(request: Request, name: str, part: str) -> AsyncIterator[Upload]:
    """Hold the request's body as a file while the block lasts."""
    name = PureWindowsPath(name).name or "the recording"
    suffix = Path(name).suffix.lower()
    if part and (suffix != ".mat" or {"/", "\\"} & set(part)):
        raise InputError(f"{name}: part names a variable in a .mat file; leave it out otherwise")
    if not _one_at_a_time.acquire(blocking=False):
        why = "another recording is being analysed; try again in a moment"
        raise HTTPException(429, why, {"retry-after": "10"})
    try:
        with TemporaryDirectory(prefix="heavyspot-upload-") as folder:
            path = Path(folder) / f"recording{suffix if suffix in SUFFIXES else ''}"
            await _receive(request, path, name)
            yield Upload(name, path, f"{path}:{part}" if part else str(path))
    finally:
        _one_at_a_time.release()


async def _receive(request: Request, path: Path, name: str) -> None:
    try:
        async with asyncio.timeout(UPLOAD_S):
            with path.open("wb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"{name}: did not arrive within {UPLOAD_S:g} s") from None
    except OSError as error:
        raise HTTPException(507, f"{name}: can't be held: {error.strerror}") from None


async def apart(module: str, arguments: tuple[object, ...], upload: Upload) -> dict[str, Any]:
    """Return a module's answer. Its process can be ended on time, and takes its memory with it."""
    name = upload.name
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"heavyspot_service.api.{module}"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
    )
    instead = "send a shorter one, or use `heavyspot analyze`"
    try:
        async with asyncio.timeout(ANALYSIS_S):
            answer, _ = await child.communicate(pickle.dumps(arguments))
    except TimeoutError:
        raise InputError(f"{name}: takes over {ANALYSIS_S:g} s to analyse; {instead}") from None
    finally:
        with suppress(ProcessLookupError):
            if child.returncode is None:
                child.kill()
        await child.wait()
    if child.returncode:
        raise HTTPException(500, f"{name}: its analysis broke off; {instead}")
    result: dict[str, Any] = json.loads(answer)
    if "error" in result:
        raise InputError(upload.named(result["error"]))
    return result
