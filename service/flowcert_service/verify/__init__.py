"""Checks a certificate by computing it again. docs/verify.md says what is checked, and how."""

from flowcert_service.verify.document import Document, open_document
from flowcert_service.verify.verifier import Verification, verify_document

__all__ = ["Document", "Verification", "open_document", "verify_document"]
