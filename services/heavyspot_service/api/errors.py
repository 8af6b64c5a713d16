"""How the API answers a request that it can't take."""

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse


def bad_request(_: Request, error: Exception) -> JSONResponse:
    """Give the error's own words."""
    return JSONResponse({"detail": str(error)}, 400)


def invalid_request(_: Request, error: Exception) -> JSONResponse:
    """Say what is wrong in words, and never echo the request: it may hold a token."""
    assert isinstance(error, RequestValidationError)
    problems = (
        f"{'.'.join(map(str, one['loc'][1:] or one['loc']))}: "
        f"{one['msg'].removeprefix('Value error, ')}"
        for one in error.errors()[:5]
    )
    return JSONResponse({"detail": "; ".join(problems)}, 422)
