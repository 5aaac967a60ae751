"""Spots text that would make poor categories: numbers, dates, and several spellings of a level."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .messages import some_of, warn

_PATTERNS = {
    "dates": re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d.*)?"),
    "numbers": re.compile(
        r"[-+−(<>~]?\s?[$€£¥]?\s?[-+−]?[.,]?\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[%‰$€£¥)-]?"
    ),
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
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


def check_text(name: str, counts: Counter[str], by_row: Sequence[str | None]) -> None:
    """Raises if every value looks like a number or a date, and warns if most rows do."""
    texts = [text for text in counts if not _GAP_MARKER.fullmatch(text.strip())]
    for what, pattern in _PATTERNS.items():
        matches = [text for text in texts if pattern.fullmatch(text.strip())]
        if 2 * sum(counts[text] for text in matches) <= sum(counts[text] for text in texts):
            continue
        message = (
            f"column {name!r} is text, but its values look like {what}"
            f"{_exception(by_row, set(matches)) or f' ({some_of(matches[:3])})'}. Parse it, or "
            "name it in categorical_features if they really are labels"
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
        matches = [text for text in texts if re.fullmatch(pattern, text.strip(), re.IGNORECASE)]
        is_most = 2 * sum(counts[text] for text in matches) > sum(counts[text] for text in texts)
        if is_most and len(matches) >= _FEW_VALUES:
            warn(
                f"column {name!r} is text and is treated as categorical, but its values look like "
                f"{what} ({some_of(matches[:3])}). {advice}, or name it in categorical_features if "
                "they really are labels"
            )
            return
