"""Errors as problem documents (RFC 9457)."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from flowcert_core.errors import InvalidJob
from flowcert_service.store import DiskFull, OverQuota, StoreError

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    title = HTTPStatus(status).phrase
    document = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def documented(meanings: Mapping[int | str, str]) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {status: {"description": text, "content": content} for status, text in meanings.items()}


def install(app: FastAPI) -> None:
    kinds = HTTPException, RequestValidationError, ClientDisconnect, InvalidJob, StoreError
    for kind in (*kinds, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case RequestValidationError():
            faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
            return problem(422, "; ".join(faults))
        case ClientDisconnect():
            return problem(400, "the request was broken off")
        case InvalidJob():
            return problem(422, str(error))
        case DiskFull():
            return problem(507, str(error))
        case OverQuota():
            return problem(429, f"{error}; purge some to make room")
        case StoreError():
            return problem(500, str(error))
    return problem(500, "an internal error, which the server's log describes")
