"""Markers as cytometrists write them: "CD3+CD8+", "CD3- CD56bright", "CD25hi/CD127lo"."""

import re
from itertools import islice

from ._antigens import is_antigen

_LONGEST_NAME = 4  # In words.
_SIGN = r"\++|[-\u2212\u2013]"
_SUFFIX = re.compile(r"(.+?)[ _]?(?:(hi|high|bright|dim|pos)|lo|low|neg)", re.IGNORECASE)
#: Between markers: a delimiter, or what follows a sign.
_BETWEEN = re.compile(r"[,;|\n]|(?<=\+)/?(?=[^+])|(?<=\S[-\u2212\u2013])[/\s]+")


def read_marker(text: str) -> tuple[str, bool]:
    """Return a marker's name, and whether a type has it."""
    text = text.strip()
    if signed := re.fullmatch(rf"(.*?)\s*({_SIGN})", text, re.DOTALL):
        return signed[1], signed[2].startswith("+")
    worded = _SUFFIX.fullmatch(text)
    return (worded[1], bool(worded[2])) if worded and is_antigen(worded[1]) and not is_antigen(text) else (text, True)


def _parted(text: str) -> list[str]:
    """Split at spaces and at minus signs, unless they are within an antigen's name."""
    if is_antigen(read_marker(text)[0]):
        return [text]
    ends = [sign.end() for sign in islice(re.finditer(r"[-\u2212\u2013]|\s+", text), _LONGEST_NAME)]
    if end := next((end for end in ends[::-1] if is_antigen(read_marker(text[:end])[0])), None):
        rest = _parted(text[end:].strip())
        if all(is_antigen(read_marker(own)[0]) for own in rest):
            return [text[:end].strip(), *rest]
    return text.split() if re.search(r"\w[-+]? +\w\w", text) else [text]


def split_markers(text: str) -> list[str]:
    """Return the markers that a text lists, with their signs.

    Examples
    --------
    >>> split_markers("CD16-HLA-DR+/CD3-, Granzyme B; CD25hi")
    ['CD16-', 'HLA-DR+', 'CD3-', 'Granzyme B', 'CD25hi']
    """
    return [own for part in map(str.strip, _BETWEEN.split(text)) if part for own in _parted(part)]
