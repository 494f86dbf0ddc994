"""Units in headings. A job has none, so a unit can only be left as it is, or refused."""

import re

from flowcert_core.errors import InvalidJob
from flowcert_core.messages import quote

_PREFIXED = r"[fpnuµμmcdhkMGT]?(?:m|s|g|A|K|mol|Hz|N|Pa|J|W|C|V|F|Ω|S|T|H|[lL]|M|eV|pc|bar|rad|yr)"
_OTHERS = (
    r"(?i:sec|min|hr?|d|au|a\.u\.|ly|ft|in|mi|lb|atm|psi|ohm|°[CF]|deg ?[CF]|units?|"
    r"(?:kilo|centi|milli)?(?:met(?:er|re)|second|gram)|radian|minute|hour|day|year|kelvin|volt|"
    r"dimensionless|unitless)s?"
)
_FACTOR = re.compile(rf"(?:{_PREFIXED}|{_OTHERS})(?:\^?[-−]?[1-9]|⁻?[¹²³⁴])?")
_NO_UNIT = re.compile(r":?[-–—]+:?")
_SCALE = re.compile(r"°|deg(?:ree)?s?(?:/\w+)?|%|‰|percent|pp[mb]|dB|rpm", re.IGNORECASE)


def is_dash(text: str) -> bool:
    """It stands for no unit, or underlines a heading."""
    return bool(_NO_UNIT.fullmatch(text))


def _is_plain(unit: str) -> bool:
    product = re.sub(r"^1 ?/ ?|[()]", "", unit).replace("**", "^")
    factors = re.split(r"[ */·⋅]+", product)
    return is_dash(unit) or all(map(_FACTOR.fullmatch, factors))


def is_unit(text: str) -> bool:
    return _is_plain(text) or bool(_SCALE.fullmatch(text))


def check_unit(unit: str, heading: str) -> None:
    """Degrees, per cent, a factor or an unknown word may all mean other numbers than those seen."""
    if unit and not _is_plain(unit):
        raise InvalidJob(
            f"the column {quote(heading)}: {quote(unit)} may change what the numbers mean, and "
            "nothing is converted; give them as the equations use them (angles in radians), "
            f"and remove {quote(unit)}"
        )
