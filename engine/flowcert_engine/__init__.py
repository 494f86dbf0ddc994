"""A job in, a certificate out: subdivision, Arb's re-check, the runners, and verification."""
