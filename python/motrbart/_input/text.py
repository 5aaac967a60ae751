"""Spots numbers and dates that arrived as text, and would lose their order as categories."""

import re
from collections import Counter

from .messages import some_of, warn

_PATTERNS = {
    "dates": re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d.*)?"),
    "numbers": re.compile(
        r"[-+−(<>~]?\s?[$€£¥]?\s?[-+−]?[.,]?\d[\d\s.,'\u2019]*([eE][-+]?\d+)?[%‰$€£¥)-]?"
    ),
}
_GAP_MARKER = re.compile(r"|na|n/a|n\.a\.|nan|null|none|nil|missing|[-+]?inf|#.*|[-–—?.*]+", re.I)


def check_text(name: str, counts: Counter[str]) -> None:
    """Raises if every value looks like a number or a date, and warns if most rows do."""
    texts = [text for text in counts if not _GAP_MARKER.fullmatch(text.strip())]
    for what, pattern in _PATTERNS.items():
        matches = [text for text in texts if pattern.fullmatch(text.strip())]
        if 2 * sum(counts[text] for text in matches) <= sum(counts[text] for text in texts):
            continue
        message = (
            f"column {name!r} is text, but its values look like {what} ({some_of(matches[:3])}). "
            "Parse it, or name it in categorical_features if they really are labels"
        )
        if len(matches) == len(texts):
            raise ValueError(message)
        warn(f"{message}; it is treated as categorical")
        return
