"""Rules by which a table's labels may differ from a map's, each as a function that gives both the same key."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.labels import PLACE_WORDS, bare_name, folded, vocabulary, words

Spelling = Callable[[str], str]
MOST = 0.8
"""A rule about codes must hold for this share of the regions."""
_FILLERS = vocabulary("the el la las los le les l a o as os il lo der die das de del di da do du des d of y and e et")
_CODE = re.compile(r"(?:\w*[^\W\d])?[-_ .]?(\d[\d.-]*)")


def loose_spellings(labels: Sequence[str], names: Sequence[str]) -> list[Spelling]:
    """Ever looser ones. Each may match a label only to a region that nothing else claims."""
    common = _FILLERS.union(*PLACE_WORDS, _common_words(labels), _common_words(names))

    def telling_words(label: str) -> str:
        if any(map(str.isdigit, label)):
            return ""
        return " ".join(sorted(folded(word) for word in words(label) if word not in common))

    return [bare_name, telling_words, lambda label: telling_words(re.sub(r"\(.*?\)|\[.*?\]", " ", label))]


def _common_words(labels: Sequence[str]) -> set[str]:
    """Words that so many labels share that they tell none apart, such as 'Health District'."""
    uses = Counter(word for label in labels for word in set(words(label)))
    return {word for word, count in uses.items() if count >= max(3, len(labels) / 3)}


def by_code(labels: Sequence[str], names: Sequence[str]) -> tuple[Array, str] | None:
    """Each label's index among the names or -1, and the rule, if one rule turns most codes of one into the other's.

    One side may have letters before its codes. Either may have more digits: a check digit, or those of smaller places.
    """
    ours, theirs = _digits(labels), _digits(names)
    lettered = [_lettered(each) for each in (labels, names)]
    if not (ours and theirs) or all(lettered):
        ours, theirs = ([re.sub(r"[\W_]", "", label).casefold() for label in each] for each in (labels, names))
    if any(sum(any(map(str.isdigit, code)) for code in each) <= len(each) / 2 for each in (ours, theirs)):
        return None
    own, other = (max(Counter(map(len, each)).most_common(2))[0] for each in (ours, theirs))
    ours, theirs = ([code.zfill(width) for code in each] for each, width in ((ours, own), (theirs, other)))
    if other > own + 1 or (own != other and min(own, other) < (2 if own > other + 1 else 4)):
        return None
    if own == other and lettered[0] == lettered[1]:
        return None
    width = min(own, other)
    index = {code[:width]: row for row, code in enumerate(theirs)}
    target = np.array([index.get(code[:width], -1) if len(code) == own else -1 for code in ours])
    if len(index) < len(names) or len(set(target[target >= 0])) < max(MOST * len(names), 2):
        return None
    return target, "without the letters before them" if own == other else f"by their first {width} characters"


def _lettered(labels: Sequence[str]) -> bool:
    return sum(any(map(str.isalpha, label)) for label in labels) > len(labels) / 2


def _digits(labels: Sequence[str]) -> list[str]:
    """The digits with which each code ends; nothing if most labels are no codes."""
    found = [re.sub(r"\D", "", code[1]) if (code := _CODE.fullmatch(label)) else "?" for label in labels]
    return found if found.count("?") < len(found) / 2 else []
