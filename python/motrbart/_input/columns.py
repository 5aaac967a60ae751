"""What a model remembers of one column, and how it encodes new values to match."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from .._types import Floats
from . import labels as spelling
from . import words
from .clock import Zone
from .labels import LabelType
from .messages import warn
from .text import check_text, has_quantities, plain_reading
from .time_zones import TimeZone
from .values import Kind, Values, from_text
from .words import Texts

#: One byte per row holds the level that rules see, and one value of it means missing.
MAX_LEVELS = 255
#: Once a column needs pooling, rules tell a level apart if it has this many rows.
MIN_ROWS_PER_LEVEL = 5
#: Up to this many levels, a column lists kinds of thing. Beyond, it names members of a population.
_FEW_LEVELS = 20
#: With more levels than this, most of what trees could learn of them is lost to pooling.
_MANY_LEVELS = 1000
POOLED_LABEL = "(other)"
#: Unknown levels remembered per column, for the warning.
_MAX_UNSEEN = 1000

#: What derived columns can read in the labels of a category.
Contents: TypeAlias = Literal["words", "quantities"]


class Role(NamedTuple):
    """What the parameters say of a column."""

    is_categorical: bool
    is_group: bool
    #: None leaves it to the labels.
    has_words: bool | None
    #: Whether pooled labels can have intercepts.
    keeps_rare: bool


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    #: In sorted order, so that the codes a library chose do not matter.
    levels: list[str] = field(default_factory=list)
    #: Whether one more level stands for every label not listed.
    is_pooled: bool = False
    #: The pooled labels that still have an intercept of their own.
    rare: list[str] = field(default_factory=list)
    #: See `Source.tick`.
    tick: float | None = field(default=None, compare=False)
    #: What a category's values were.
    label_type: LabelType | None = field(default=None, compare=False)
    zone: Zone | None = field(default=None, compare=False)
    #: Whether `groups` names it. Every label then has an intercept, and a new one is expected.
    is_group: bool = False
    #: That of the numbers or the times, if they came as text.
    unit: str | None = field(default=None, compare=False)
    time_zone: TimeZone = field(default=0.0, compare=False)
    contents: Contents | None = field(default=None, compare=False)
    #: Whether its rare labels are kept only as digests.
    is_concealed: bool = field(default=False, compare=False)

    @classmethod
    def learn(cls, values: Values, role: Role, counts: Counter[str] | None) -> Self:
        """`counts` are those of a whole table, if `values` are a sample of it."""
        if role.has_words and values.kind not in ("category", "empty"):
            raise ValueError(f"text_features has {values.name!r}, but that column is not text")
        if role.is_group:
            column = cls._of_groups(values)
        elif values.kind == "empty" or not (role.is_categorical or values.kind == "category"):
            column = cls(values.name, values.kind)
        else:
            counts = counts or values.counts()
            is_open = values.is_text and not (role.is_categorical or role.has_words)
            reading = plain_reading(counts) if is_open else None
            values = from_text(values, *reading) if reading else values
            if reading and not values.is_text:
                column = cls(values.name, values.kind, unit=reading[1])
            else:
                column = cls._with_levels(values, role, counts)
        column = replace(column, time_zone=values.time_zone()) if column.kind == "date" else column
        label_type = values.label_type if column.kind == "category" else None
        # Winter in London has no offset, and summer has one.
        zones = values.zones - {"utc"} or values.zones
        return replace(column, label_type=label_type, zone=min(zones) if len(zones) == 1 else None)

    @classmethod
    def _of_groups(cls, values: Values) -> Self:
        if len(counts := values.counts()) < 2:
            raise ValueError(
                f"groups has {values.name!r}, but that column has fewer than two different labels"
            )
        kept = _commonest(counts)
        return cls(values.name, "category", kept, True, sorted(counts.keys() - kept), is_group=True)

    @classmethod
    def _with_levels(cls, values: Values, role: Role, counts: Counter[str]) -> Self:
        contents, keeps_rare = _contents(values, role, counts), role.keeps_rare
        if values.is_text and not (
            role.is_categorical or contents == "quantities" or role.has_words
        ):
            check_text(values.name, counts, values.data)
        is_sparse = len(counts) > max(_FEW_LEVELS, counts.total() // 2)
        if len(counts) <= MAX_LEVELS and not is_sparse:
            return cls(values.name, "category", sorted(counts), contents=contents)
        kept = _commonest(counts)
        # An intercept for each row of an identifier could not be told from the noise.
        keeps_rare &= sum(count == 1 for count in counts.values()) < 0.8 * counts.total()
        if not contents and (is_sparse or not keeps_rare or len(counts) > _MANY_LEVELS):
            how = " in the trees' rules, though each keeps its own intercept" if keeps_rare else ""
            warn(
                f"column {values.name!r} has {len(counts)} levels, so the "
                f"{len(counts) - len(kept)} rarest are pooled into one{how}; drop the column if it "
                "is an identifier"
            )
        rare = sorted(counts.keys() - kept) if keeps_rare else []
        return cls(values.name, "category", kept, True, rare, contents=contents)

    def concealed(self, is_rare: Sequence[bool]) -> Self:
        """With a digest in place of each rare label. `is_rare` is by code."""
        pairs = zip(self.labels, is_rare, strict=True)
        labels, pool = (
            [words.digest(of) if hidden else of for of, hidden in pairs],
            len(self.levels),
        )
        return replace(self, levels=labels[:pool], rare=labels[pool + 1 :], is_concealed=True)

    @cached_property
    def labels(self) -> list[str]:
        """By code."""
        return [*self.levels, POOLED_LABEL, *self.rare] if self.is_pooled else self.levels

    @property
    def sizes(self) -> tuple[int, int] | None:
        """For a category, the levels that rules tell apart and the codes in all."""
        return (
            (len(self.levels) + self.is_pooled, len(self.labels))
            if self.kind == "category"
            else None
        )

    @property
    def is_population(self) -> bool:
        """Whether its levels are members of a population, and not a few kinds of thing."""
        return self.is_pooled or len(self.levels) > _FEW_LEVELS

    @cached_property
    def codes(self) -> dict[Any, float]:
        pool = len(self.levels)
        return {None: np.nan} | {
            label: code for code, label in enumerate(self.labels) if code != pool
        }

    @cached_property
    def _plain_codes(self) -> dict[str, float]:
        stored = self.codes.items()
        return {spelling.plain(label): code for label, code in stored if label is not None}

    def code(self, label: str | None) -> float | None:
        """Under any spelling. None for a label that training did not have."""
        if label is None or label in self.codes:
            return self.codes[label]
        if self.contents:
            return self.codes.get(words.digest(label)) if self.is_concealed else None
        if self.label_type == "float" and label.lstrip("-").isdecimal():
            label = str(spelling.label(float(label)))
        return self._plain_codes.get(spelling.plain(label))

    def spellings(self) -> list[list[str]]:
        """For each level that has a label: the usual texts that `code` takes for it."""
        return [
            [text for text in spelling.spellings(label, self.label_type) if self.code(text) == code]
            for label, code in self.codes.items()
            if label is not None
        ]

    def encode(
        self, values: Values, unseen: dict[str, list[str]], texts: Texts, is_array: bool = False
    ) -> Floats:
        """`texts` gets the new labels whose contents can be read."""
        if "empty" in (self.kind, values.kind):
            return np.full(len(values.data), np.nan)
        if self.kind == "category":
            if self.zone:
                self._check_zones(from_text(values, "date") if values.is_text else values)
            return self._encode_labels(values.labels(), unseen, texts)
        if values.is_text or (self.unit and values.kind == "category"):
            values = from_text(values, self.kind, self.unit)
            if values.kind == "empty":
                return values.floats()
        self._check_zones(values)
        if is_array and self.tick and values.kind == "number":
            return np.round(values.floats() * (self.tick * 1e6)) / 1e6
        if values.kind != self.kind:
            found = "text" if values.kind == "category" else f"a {values.kind}"
            raise TypeError(
                f"column {self.name!r} was a {self.kind} when the model was fitted and is "
                f"{found} now; convert it back"
            )
        return values.floats()

    def _check_zones(self, values: Values) -> None:
        """A time without a zone counts as UTC, which is seldom meant beside local times."""
        if self.zone == "local" and "none" in values.zones:
            warn(
                f"column {self.name!r} had a time zone in training and has none now, so its times "
                "are taken to be in UTC; give them their zone or offset"
            )
        if self.zone == "none" and "local" in values.zones:
            warn(
                f"column {self.name!r} had no time zone in training and has one now, so its times "
                "are converted to UTC; drop the zone if the training times were local"
            )

    def _encode_labels(
        self, labels: list[Any], unseen: dict[str, list[str]], texts: Texts
    ) -> Floats:
        distinct = set(labels)
        if self.contents == "words":
            words.refuse_long(self.name, distinct)
        found = {label: self.code(label) for label in distinct}
        unknown = {label for label, code in found.items() if code is None}
        is_read = self.is_concealed or self.contents == "quantities"
        if unknown and not (self.is_group or is_read) and (self.rare or not self.is_pooled):
            unseen[self.name] = sorted(unknown.union(unseen.get(self.name, [])))[:_MAX_UNSEEN]
        found |= {label: self.new_code(label, texts) for label in unknown}
        return np.fromiter(map(found.get, labels), np.float64, len(labels))

    def new_code(self, label: str, texts: Texts) -> float:
        """The code after the levels, which is the pool if there is one, plus a fraction."""
        if not self.contents:
            return len(self.levels) + _hash(label)
        texts[fraction := words.fraction(label)] = label
        return len(self.levels) + fraction


def _commonest(counts: Counter[str]) -> list[str]:
    """The labels that rules tell apart beside a pool, in sorted order."""
    common = [label for label, count in counts.items() if count >= MIN_ROWS_PER_LEVEL]
    return sorted(sorted(common, key=lambda label: (-counts[label], label))[: MAX_LEVELS - 1])


def _contents(values: Values, role: Role, counts: Counter[str]) -> Contents | None:
    if role.has_words:
        return "words"
    if role.is_categorical or values.label_type:
        return None
    if values.is_text and has_quantities(counts):
        return "quantities"
    is_open = role.has_words is None and len(counts) > _FEW_LEVELS
    return "words" if is_open and words.are_shared(sorted(counts)) else None


def _hash(label: str) -> float:
    """A fraction that tells new labels apart. All else in the core rounds it off the code."""
    return (zlib.crc32(spelling.plain(label).encode(errors="replace")) + 0.5) / 2**32
