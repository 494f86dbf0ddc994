"""Checks a certificate by computing it again. docs/verify.md says what is checked, and how."""

from flowcert_engine.verify.document import Document, open_document
from flowcert_engine.verify.verifier import Verification, verify_document

__all__ = ["Document", "Verification", "open_document", "verify_document"]
