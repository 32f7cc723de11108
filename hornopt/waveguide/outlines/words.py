"""The words with which people name an outline's columns and their units."""

import re

RADIUS, DIAMETER, AREA = "radius", "diameter", "area"
METRE = 1000.0  # mm

# The mm in each unit. A plural's "s" is removed before the look-up, hence "inche".
_MM = {
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 10.0),
    **dict.fromkeys(("m", "metre", "meter"), METRE),
    **dict.fromkeys(("in", "inch", "inche", '"'), 25.4),
}
SYMBOLS = {_MM[symbol]: symbol for symbol in ("mm", "cm", "m", "inch")}
OTHER_UNITS = {"ft", "foot", "feet", "um", "µm", "μm", "micron", "dm", "mil", "thou"}
AXIAL = {"x", "z", "axial", "axis", "length", "länge", "depth", "distance", "position", "pos", "l"}
_SQUARE = "sq"  # the word that stands for the square in a unit
ACROSS = {
    RADIUS: {"r", "radius", "radii", "rad", "radial", "halbmesser", "rayon"},
    DIAMETER: {
        *("d", "dia", "diam", "diameter", "diameters", "ø"),
        *("diametre", "diamètre", "diametro", "diámetro", "durchmesser", "innendurchmesser"),
    },
    AREA: {"s", "a", "area", "areas", "fläche", _SQUARE},
}
_NAMES = AXIAL.union(*ACROSS.values(), "y")
# These add nothing to a name, as in "all values are the inner diameter of the bore".
_PLAIN = {
    *("all", "along", "are", "as", "at", "from", "given", "is", "of", "the", "these"),
    *("col", "column", "columns", "coordinate", "dimensions", "unit", "units", "values"),
    *("bore", "cross", "horn", "inner", "internal", "profile", "section", "sectional", "wall"),
}
_ORIGIN = re.compile(r"(?i)\bfrom (?:the )?(?:throat|driver)\b")
_THREAD = re.compile(r"\bM(?!2\b)\d+")  # M6 is no metre
_DENIED = re.compile(r"(?i)\bnot (?:the |in )?(?:radi|diam|area|[mc]m\b|inch)\w*")
_OTHER_WORDS = {
    RADIUS: re.compile(r"(?i)\b(?:half[ -]?(?:the )?diam\w*|(?:d|diam\w*) ?/ ?2\b)"),
    DIAMETER: re.compile(r"(?i)[⌀∅]|\b(?:2 ?[*×·]? ?r(?:adius)?|r(?:adius)? ?[*×·] ?2)\b"),
}


def in_plain_words(text: str) -> str:
    """The text with "radius" for "D/2" and "diameter" for "2r"; less such as "not the radius"."""
    text = _DENIED.sub("", text)
    for measure, pattern in _OTHER_WORDS.items():
        text = pattern.sub(f" {measure} ", text)
    return text


def words_of(text: str) -> list[str]:
    """The words of a phrase in lower case, less those that add nothing.

    'radiusMm' and 'xmm' are two each. A single letter is a name only at the start, and "a" only
    if the rest is its unit: so "rev D" names no diameter, and "a horn" no area.
    """
    square = r"(?i)(?<=[mn])(?:\^|\*\*)?[2²](?!\d)|\bsquare\b|\bsq(?=[mci])"
    text = re.sub(square, f" {_SQUARE} ", _THREAD.sub("thread", _ORIGIN.sub("", text)))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[xzrdsXZRDS])(?=[mc]m\b)", " ", text)
    found = re.findall(r'[^\W\d_]+|"', parted.lower())
    if found[:1] == ["a"] and not are_units(found[1:]):
        del found[0]
    kept = [word for word in found if word not in _PLAIN]
    return kept[:1] + [word for word in kept[1:] if len(word) > 1 or word not in _NAMES]


def _millimetres(word: str) -> float | None:
    return _MM.get(word, _MM.get(word.removesuffix("s")))


def unit_of(words: list[str]) -> float | None:
    """The mm in the last unit among the words, since in 'x in mm' the first is no inch."""
    return next(filter(None, map(_millimetres, reversed(words))), None)


def are_units(words: list[str]) -> bool:
    """Whether the words say nothing but a unit, if that."""
    return all(_millimetres(word) or word in OTHER_UNITS or word == _SQUARE for word in words)


def are_known(words: list[str]) -> bool:
    """Whether there are any words, and each is a column's name or a unit."""
    return bool(words) and are_units([word for word in words if word not in _NAMES])


def measures_of(words: list[str]) -> set[str]:
    """The measures across the bore that the words name. A whole word goes before a letter."""
    long = [word for word in words if len(word) > 1]
    found = [{name for name, own in ACROSS.items() if own & {*some}} for some in (long, words)]
    return found[0] or found[1]
