"""What is checked before any work starts: the token, and the size of the body."""

import hmac

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY = 16_000_000  # bytes


class Guard:
    """Routes under /v1 and the metrics need the bearer token, if there is one. No other is private."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app = app
        self.token = token.encode() if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not ("/v1/" in scope["path"] or "/metrics" in scope["path"]):
            await self.app(scope, receive, send)
            return
        headers = dict(scope["headers"])
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        bearer = given.strip() if scheme.lower() == b"bearer" else b""
        if self.token and not hmac.compare_digest(bearer, self.token):
            detail = {"detail": "Authorization: this server needs its bearer token"}
            await JSONResponse(detail, 401, {"WWW-Authenticate": "Bearer"})(scope, receive, send)
            return

        body, more = bytearray(), True
        declared = int(headers.get(b"content-length", 0))
        while more and max(declared, len(body)) <= MAX_BODY:  # a chunked body declares no length
            message = await receive()
            if message["type"] == "http.disconnect":
                return
            body += message.get("body", b"")
            more = message.get("more_body", False)
        if max(declared, len(body)) > MAX_BODY:
            detail = {"detail": f"body: it is over the limit of {MAX_BODY:,} bytes"}
            await JSONResponse(detail, 413)(scope, receive, send)
            return

        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self.app(scope, replay, send)
