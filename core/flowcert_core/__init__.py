"""Jobs, exact numbers, expressions, the tape and certificates."""
