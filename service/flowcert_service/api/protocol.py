"""HTTP/1.1 through httptools, which answers twice as many requests as h11, with two mends."""

import re

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MOST_BYTES_OUTSIDE_A_BODY = 2**19  # More than asyncio reads at once.
_UPGRADE = re.compile(rb"\r\nupgrade:[^\r\n]*(?=\r\n)", re.IGNORECASE)


class Protocol(HttpToolsProtocol):
    _between_requests = True
    _bytes_since_body = 0

    def data_received(self, data: bytes) -> None:
        # httptools would gather headers of any length.
        self._bytes_since_body += len(data)
        if self._bytes_since_body > _MOST_BYTES_OUTSIDE_A_BODY:
            self.send_400_response("The headers are too long.")
            return
        # It would also drop the body of a request that offers HTTP/2, as Java's client does.
        if self._between_requests:
            head, gap, body = data.partition(b"\r\n\r\n")
            data = _UPGRADE.sub(b"", head + gap) + body
        super().data_received(data)

    def on_message_begin(self) -> None:
        self._between_requests = False
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._bytes_since_body = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._between_requests, self._bytes_since_body = True, 0
        super().on_message_complete()
