"""The HTTP API."""

from flowcert_service.api.app import create_app

__all__ = ["create_app"]
