"""HTTP to one server, with retries, and problem documents turned into exceptions."""

import ipaddress
import random
import re
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar

import httpx

from flowcert_core.errors import FlowcertError, InvalidJob

T = TypeVar("T")

_PASSING_TROUBLE = (408, 502, 503, 504)
_INVALID_INPUT = (413, 422)
_SECONDS_FOR_FIRST_CONTACT = 2.0  # A mistyped address should not take a minute to show.


class ServerError(FlowcertError):
    """The server cannot be reached, refused a request, or could not finish a job.

    `status` is the HTTP status of a refusal, and else None.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        self._retry_after: float | None = None  # Seconds; None if trying again cannot help.


class Connection:
    """Every request of the API is safe to repeat, a submission thanks to its idempotency key."""

    def __init__(
        self, url: str, token: str, retry_seconds: float, transport: httpx.BaseTransport | None
    ) -> None:
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise InvalidJob(f"{url!r} is not a server's address: {error}") from error
        if address.scheme not in ("http", "https") or not address.host:
            raise InvalidJob(f"{url!r} is not a server's address, such as http://127.0.0.1:8000")
        if not re.fullmatch(r"[!-~]*", token):  # httpx would quote the token in its own error.
            raise InvalidJob("the token has a space or another character that no token has")
        self.url = str(address.copy_with(userinfo=b""))
        self._retry_seconds = retry_seconds
        self._has_answered = False
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            transport=transport,
            timeout=httpx.Timeout(600, connect=5),  # Reading a large upload takes minutes.
            verify=address.scheme == "https",  # Loading root certificates is slow.
            trust_env=not _is_loopback(address.host),  # No proxy reaches this machine's loopback.
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, **options: Any) -> Any:
        return self._retrying(lambda: self.json_once(method, path, **options))

    def json_once(self, method: str, path: str, **options: Any) -> Any:
        response = self._http.request(method, path, **options)
        self._check(response)
        try:
            return response.json()
        except ValueError:
            raise ServerError(f"{self.url} does not answer as a flowcert server does") from None

    def download(self, path: str, file: IO[bytes]) -> None:
        def attempt() -> None:
            file.seek(0)
            file.truncate()
            with self._http.stream("GET", path) as response:
                self._check(response)
                for chunk in response.iter_bytes():
                    file.write(chunk)

        self._retrying(attempt)
        file.seek(0)

    def _check(self, response: httpx.Response) -> None:
        self._has_answered = True
        if response.is_success:
            return
        response.read()
        try:
            detail = str(response.json()["detail"])
        except (ValueError, KeyError, TypeError):
            detail = response.reason_phrase
        if response.status_code in _INVALID_INPUT:
            raise InvalidJob(detail)
        if response.status_code == 401 and "authorization" not in self._http.headers:
            detail = "it needs a token; ask its operator for one, and put it in FLOWCERT_TOKEN"
        message = f"{self.url} answered {response.status_code}: {detail}"
        error = ServerError(message, response.status_code)
        error._retry_after = _retry_after(response)
        raise error

    def _retrying(self, attempt: Callable[[], T]) -> T:
        pause, waited = 0.05, 0.0
        while True:
            started = time.monotonic()
            try:
                return attempt()
            except httpx.RequestError as error:
                trouble = ServerError(f"cannot reach {self.url}: {error or type(error).__name__}")
            except ServerError as error:
                if error._retry_after is None:
                    raise
                trouble, pause = error, max(pause, error._retry_after)
            # A download that broke off after an hour has not used up the patience.
            waited += min(time.monotonic() - started, 5) + pause
            limit = self._retry_seconds
            if waited > (limit if self._has_answered else min(limit, _SECONDS_FOR_FIRST_CONTACT)):
                raise trouble
            time.sleep(pause * random.uniform(1, 1.3))
            pause = min(2 * pause, 3.0)


def _retry_after(response: httpx.Response) -> float | None:
    asked = response.headers.get("retry-after", "")
    # The server's own 429 names no time only for a quota that waiting does not free.
    lasting = not asked and "problem+json" in response.headers.get("content-type", "")
    if response.status_code in _PASSING_TROUBLE or (response.status_code == 429 and not lasting):
        return float(asked) if re.fullmatch("[0-9]{1,9}", asked) else 0.0
    return None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
