"""Which columns have words, and how a model refers to a text without keeping it."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from .. import _core

#: The texts of new labels, by the fraction that stands for each in an encoded table.
Texts: TypeAlias = dict[float, str]

MOST_CHARACTERS = 100_000
#: A column is judged by the starts of this many of its labels.
_N_LABELS = _START = 1000
#: It has words if this many are shared by some of its labels, and not by all.
_SHARED_WORDS = 3
#: It is prose if its labels have this many words on average.
_PROSE_WORDS = 4
_DIGEST = re.compile(r"#[0-9a-f]{16}")


def folded(text: str) -> str:
    """Without the differences of case and of Unicode form, or anything that is not Unicode."""
    return unicodedata.normalize("NFKC", text).casefold().encode(errors="replace").decode()


def of(text: str) -> list[str]:
    return _core.words(folded(text))


def _of_some(labels: Sequence[str]) -> list[list[str]]:
    return [of(label[:_START]) for label in labels[:: 1 + len(labels) // _N_LABELS]]


def are_shared(labels: Sequence[str]) -> bool:
    """Whether the words of one label could say anything about another."""
    some = [words for words in _of_some(labels) if len(words) > 1]
    counts = Counter(word for words in some for word in set(words))
    return sum(1 < count < len(some) for count in counts.values()) >= _SHARED_WORDS


def are_prose(labels: Sequence[str]) -> bool:
    some = _of_some(labels)
    return sum(map(len, some)) >= _PROSE_WORDS * len(some)


def refuse_long(name: str, texts: Iterable[str | None]) -> None:
    if (length := max(map(len, filter(None, texts)), default=0)) > MOST_CHARACTERS:
        raise ValueError(
            f"column {name!r} has a text of {length:,} characters, but the words of at most "
            f"{MOST_CHARACTERS:,} are read; cut its texts short"
        )


def _hash(text: str) -> bytes:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()


def fraction(text: str) -> float:
    """It has as many bits as a float can hold beside the code of a level."""
    return ((int.from_bytes(_hash(text)) >> 21) + 0.5) / 2**43


def digest(label: str) -> str:
    """What a model keeps in place of a rare label."""
    return label if _DIGEST.fullmatch(label) else f"#{_hash(label).hex()}"
