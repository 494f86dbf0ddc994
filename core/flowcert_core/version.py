"""The version of flowcert. Asking the installed metadata for it would slow every command."""

VERSION = "0.2.0"
