"""Who is asking."""

from fastapi import HTTPException

from flowcert_service.store import Tokens

LOCAL_OWNER = "local"


class Access:
    """Until its first token is made, a server on loopback takes everyone for one user."""

    def __init__(self, tokens: Tokens, required: bool) -> None:
        self._tokens, self._required = tokens, required

    def owner(self, authorization: str) -> str:
        self._required = self._required or self._tokens.any_made()
        if not self._required:
            return LOCAL_OWNER
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            detail = (
                "this server needs a token, sent as `Authorization: Bearer TOKEN`; "
                "its operator makes one with `flowcert token create USER`"
            )
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if (user := self._tokens.user_of(token.strip())) is None:
            challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
            raise HTTPException(401, "the token is unknown, or has been revoked", challenge)
        return user
