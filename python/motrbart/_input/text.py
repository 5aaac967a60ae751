"""Spots text that would make poor categories: numbers, dates, and several spellings of a level."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from . import quantities
from .messages import some_of, warn

_PATTERNS = {
    "dates": re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d.*)?"),
    "numbers": re.compile(
        r"[-+−(<>~]?\s?[$€£¥]?\s?[-+−]?[.,]?\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[%‰$€£¥)-]?"
    ),
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]
_NUMBER = r"[-+−]?\d[\d.,]*"
#: These may be labels after all, such as sizes or shifts, so they only get a warning.
_LIKELY = {
    "times of day": (r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?(\s?[ap]\.?m\.?)?", "Parse it as a time"),
    "dates": (
        rf"(\d{{1,2}}(st|nd|rd|th)?[-/ ]?)?{_MONTH}([-/ ]\d{{1,2}}(st|nd|rd|th)?,?)?"
        r"[-/ ']?\d{2,4}"
        rf"|\d{{4}}[-/ ]({_MONTH}|\d{{1,2}}|[qw]\d{{1,2}})|(\d{{1,2}}|q[1-4])[-/ ]\d{{4}}",
        "Parse it as a date",
    ),
    "numbers with a unit": (
        rf"{_NUMBER}\s[a-zµ°%$€£¥][a-z°/²³.]{{0,9}}|{_NUMBER}(k|m|bn|[mk]?g|lbs?|[mck]m|ml|l|°[cf]?|[kmgt]b)"
        rf"|(usd|eur|gbp|chf|r\$|us\$|₹)\s?{_NUMBER}|[$€£¥]{_NUMBER}(k|m|bn)",
        "Strip the unit and convert it to a number",
    ),
}
#: With fewer distinct values, a category loses little.
_FEW_VALUES = 4
_MOST_BANDS = 50
_GAP_MARKER = re.compile(r"|na|n/a|n\.a\.|nan|null|none|nil|missing|[-+]?inf|#.*|[-–—?.*]+", re.I)


#: The unit of a time of day that came as text.
CLOCK = "#:#"
TIME_OF_DAY = r"([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]+)?)?"
_ISO_DATE = r"\d{4}-\d\d-\d\d([ T]\d.*)?"
_DAY_OR_MONTH = re.compile(r"(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.]\d{2,4}\b.*")
_COMMA = re.compile(r"\D*([1-9]\d{0,2}),(\d{3})\D*")


def is_gap_marker(text: str) -> bool:
    return bool(_GAP_MARKER.fullmatch(text.strip()))


def plain_reading(
    counts: Counter[str],
) -> tuple[Literal["date", "time", "number"], str | None] | None:
    """The kind and the unit that every value has, if there is no other way to read them."""
    if (first := next((text for text in counts if not is_gap_marker(text)), None)) is None:
        return None

    def all_are(test: Callable[[str], object]) -> bool:
        return all(test(text.strip()) or is_gap_marker(text) for text in counts)

    if all_are(re.compile(_ISO_DATE).fullmatch):
        return "date", None
    if all_are(re.compile(TIME_OF_DAY).fullmatch):
        return "time", CLOCK
    unit = quantities.parse(first)[1] or quantities.BARE
    is_plain = quantities.is_symbol(unit) or (
        unit != quantities.BARE and len(counts) >= _FEW_VALUES
    )
    has_one_unit = is_plain and all_are(lambda text: quantities.parse(text)[1] == unit)
    return ("number", unit) if has_one_unit else None


def has_quantities(counts: Counter[str]) -> bool:
    """Whether most rows are numbers with some unit, and none has a comma that could be a point."""
    units = quantities.units(counts)
    is_most = 2 * (units.total() - units[quantities.BARE]) > counts.total()
    return is_most and len(counts) >= _FEW_VALUES and not _both_readings(counts)


def _both_readings(texts: Iterable[str]) -> str:
    """A sentence about the first text that has two, if any has."""
    for text in texts:
        if (found := _DAY_OR_MONTH.fullmatch(text.strip())) and int(found[1]) != int(found[2]):
            a, b = map(int, found.groups())
            return f" {text!r} could be {a} {_MONTHS[b - 1]} or {b} {_MONTHS[a - 1]}."
        if found := _COMMA.fullmatch(text):
            whole, rest = found.groups()
            return f" {text!r} could be {whole}{rest} or {float(f'{whole}.{rest}'):g}."
    return ""


def check_text(name: str, counts: Counter[str], by_row: Sequence[str | None]) -> None:
    """Raises if every value looks like a number or a date, and warns if most rows do."""
    texts = [text for text in counts if not is_gap_marker(text)]
    for what, pattern in _PATTERNS.items():
        matches = [text for text in texts if pattern.fullmatch(text.strip())]
        if 2 * sum(counts[text] for text in matches) <= sum(counts[text] for text in texts):
            continue
        message = (
            f"column {name!r} is text, but its values look like {what}"
            f"{_exception(by_row, set(matches)) or f' ({some_of(matches[:3])})'}."
            f"{_both_readings(matches)} Parse it, or name it in categorical_features if they "
            "really are labels"
        )
        if len(matches) == len(texts) and not _are_bands(counts):
            raise ValueError(message)
        warn(f"{message}; it is treated as categorical")
        return
    _warn_of_likely_quantities(name, counts, texts)


def _exception(by_row: Sequence[str | None], usual: set[str]) -> str | None:
    odd = ((row, text) for row, text in enumerate(by_row) if text is not None and text not in usual)
    return next((f", except for {text!r} in row {row}" for row, text in odd), None)


def is_number(text: str) -> bool:
    return bool(_PATTERNS["numbers"].fullmatch(text.strip()))


def _are_bands(counts: Counter[str]) -> bool:
    """A few repeated values, of which one is open-ended, such as "<1", and so is no number."""
    is_few = len(counts) <= min(_MOST_BANDS, counts.total() / 2)
    return is_few and any(text.strip().startswith(("<", ">")) for text in counts)


def lookalikes(labels: list[str]) -> tuple[str, str] | None:
    """Two labels that differ only in case, in spaces or in their Unicode form."""
    seen: dict[str, str] = {}
    for label in labels:
        folded = "".join(unicodedata.normalize("NFKC", label).casefold().split())
        if seen.setdefault(folded, label) != label:
            return seen[folded], label
    return None


def _warn_of_likely_quantities(name: str, counts: Counter[str], texts: list[str]) -> None:
    for what, (pattern, advice) in _LIKELY.items():
        matches = list(filter(re.compile(rf"\s*(?:{pattern})\s*", re.IGNORECASE).fullmatch, texts))
        is_most = 2 * sum(counts[text] for text in matches) > sum(counts[text] for text in texts)
        if is_most and len(matches) >= _FEW_VALUES:
            warn(
                f"column {name!r} is text and is treated as categorical, but its values look like "
                f"{what} ({some_of(matches[:3])}).{_both_readings(matches)} {advice}, or name "
                "it in categorical_features if they really are labels"
            )
            return
