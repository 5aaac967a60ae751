"""Numbers that are written with a unit, such as "35 kg", "12%" and "$1200".

A unit is spelled as its text with # for the number, no space and no plural: "#kg" or "$#".
"""

import math
import re
from collections import Counter

#: These patterns are also given to ONNX, so they keep to what RE2 reads.
_NUMBER, _SPACE = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)", "[ \u00a0\u202f]"
_SYMBOL = "[%‰$€£¥₹]"
_BEFORE = r"[$€£¥₹]|USD|EUR|GBP|CHF|R\$|US\$"
#: Other letters straight after a number are more likely part of a code.
_JOINED = rf"{_SYMBOL}|(?i:k|m|bn|[mk]?g|lbs?|[mck]m|cc|ml|l|°[cf]?|[kmgt]b)"
_SPACED = rf"{_SYMBOL}|[A-Za-zµ°][A-Za-z°/²³.]{{0,9}}"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>{_BEFORE})?(?:(?<![-+])(?P<inner>{_SPACE}?[-+]?))?"
    rf"(?P<number>{_NUMBER})(?:(?P<joined>{_JOINED})|{_SPACE}(?P<spaced>{_SPACED}))?"
)
BARE = "#"


def parse(text: str) -> tuple[float, str | None]:
    """The number and its unit, or NaN and None if the text is no quantity."""
    if not (found := _QUANTITY.fullmatch(text.strip(" "))):
        return math.nan, None
    sign, before, inner, number, joined, spaced = found.groups(default="")
    after = joined or spaced
    after = after.removesuffix("s") if len(after) > 2 and after.isalpha() else after
    return float(number) * (-1 if "-" in sign + inner else 1), f"{before}#{after}"


def units(counts: Counter[str]) -> Counter[str]:
    """The rows with each unit."""
    found: Counter[str] = Counter()
    for text, count in counts.items():
        if unit := parse(text)[1]:
            found[unit] += count
    return found


def is_symbol(unit: str) -> bool:
    """Whether it is money or a share, which no one would take for a label."""
    return bool(re.search(_SYMBOL, unit))


def pattern(unit: str) -> str:
    """Of the texts that have this unit."""
    before, after = map(re.escape, unit.split("#"))
    start = f"(?:[-+]?{before}|{before}{_SPACE}?[-+]?)" if before else "[-+]?"
    end = f"{_SPACE}?{after}{'s?' * (len(after) > 1)}" if after else ""
    return f" *{start}{_NUMBER}{end} *"
