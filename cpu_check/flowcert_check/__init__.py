"""A second validated integrator, on Arb, that shares no numerical code with the kernels.

docs/arb-checker.md has the lemmas that the modules name.
"""

from flowcert_check.check import audit_point, check_box
from flowcert_check.checked import Checked

__all__ = ["Checked", "audit_point", "check_box"]
