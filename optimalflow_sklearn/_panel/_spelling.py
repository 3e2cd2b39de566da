"""Tell whether two spellings name one marker.

Only what never distinguishes markers is set aside: a dye or an isotope at either end of the name,
punctuation, and the alphabet of Greek letters. CD8 and CD8a, or CD45 and CD45 RA, stay apart.
"""

import re
import unicodedata
from functools import lru_cache

from ._channels import Channel, bare_detector, name_key

_GREEK = {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): name
    for name in ("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "kappa", "lambda")
}
_SPELLED_OUT = re.compile("|".join(_GREEK.values()))
_WORD = re.compile(r"[^\W_]+|\+|-(?=\s*$|[\s_]\S)(?<=[^\s_]-)|-$")

_ELEMENTS = "pd|in|sn|te|xe|cs|ba|la|ce|pr|nd|sm|eu|gd|tb|dy|ho|er|tm|yb|lu|os|ir|pt|pb|bi|i"
_MASS = r"(?:1\d\d|20\d)"
# Cadmium needs its mass first or the ending Di, as CD110 and CD112 are markers.
_ISOTOPE = re.compile(
    rf"(?:{_MASS}(?:{_ELEMENTS}|cd|rh)|(?:{_ELEMENTS}|rh){_MASS}|89y|y89)(?:d[id])?|cd{_MASS}d[id]"
)
_WAVELENGTH = r"[3-8]\d\d"
_NUMBERED_DYE = (
    r"(?:bv|buv|bb|byg|rb|ry|af|ax|a|alexa(?:fluor)?|ef(?:luor)?|cf(?:luor(?:v|b|yg|r)?)?|vio|fire"
    r"|qd(?:ot)?|sb|superbright|dazzle|dylight|atto|brilliant(?:ultra)?violet|viobright[vbr]?"
    rf"|(?:spark|starbright|novafluor|real)(?:uv|ultraviolet|violet|blue|yg|yellow|red|nir)){_WAVELENGTH}"
    r"|v450|v500c?|v545|r700|r718|cy(?:anine)?[2357]5?"
)
_DYE = re.compile(
    rf"(?:pe|apc|percp)(?:{_NUMBERED_DYE}|h7|c750|tr|texasred|txred|dazzle)?|{_NUMBERED_DYE}"
    r"|fitc|ecd|pc55?|pc7|pb|po|pac(?:ific)?(?:blue?|orange)|kro|kromeorange|oc515|amcyan"
    r"|texasred|vio(?:blue|green)"
)
# What may follow a dye: the measure of the pulse, and the scale of the axis.
_MEASURE = re.compile(r"(a|h|w|area|height|width)?(?:log|lin|logical|linear)?")
# What remains of a tandem dye that is not listed, such as "Foo750" of "PE-Foo750".
_TANDEM = re.compile(r"(?!cd)[a-z]*[4-8]\d\d[ahw]?")
_ANTIGEN = re.compile(r"cd\d+[a-z]{0,2}|ig[adegmkl]|cx?cr\d+|tcr(?:ab|gd)")


@lru_cache(maxsize=4096)
def marker_key(channel: Channel) -> str:
    """Return the marker's name without dye, isotope or punctuation, in Latin letters."""
    return _join(_marker_words(channel))


def same_marker(a: Channel, b: Channel) -> bool:
    """Tell whether two channels' names differ in spelling alone."""
    if _as_r_writes(a.name) == b.name or _as_r_writes(b.name) == a.name:
        return True
    return marker_key(a) == marker_key(b) != ""


def adds_antigens(combined: Channel, single: Channel) -> bool:
    """Tell whether a name is another's with more antigens, as "CD4+CD20" is to "CD4"."""
    own, words = _marker_words(single), _marker_words(combined)
    if not own or not words or {own[-1], words[-1]} & {"+", "-"}:  # gates, such as CD4+CD8-
        return False
    own, words = ([word for word in each if word != "+"] for each in (own, words))
    kept = [word for word in words if word in own or not _ANTIGEN.fullmatch(word)]
    return len(kept) < len(words) and _join(kept) == _join(own)


def looks_like_antigen(channel: Channel) -> bool:
    """Tell whether the name has a word from the common series, such as CD45 or CCR7."""
    return any(_ANTIGEN.fullmatch(word) for word in _marker_words(channel))


def isotope_of(channel: Channel) -> str | None:
    """Return the element and mass that a channel's names give, such as "pd102"."""
    for word in (*_words(channel.detector), *_words(channel.name)):
        if _ISOTOPE.fullmatch(word):
            return re.sub(r"^(\d+)([a-z]+)$", r"\2\1", re.sub(r"(?<=.{3})d[id]$", "", word))
    return None


def _words(name: str) -> list[str]:
    name = re.sub(r"^X(?=\d{2})", "", name)  # R puts an X before a number
    name = unicodedata.normalize("NFKC", re.sub("[™®]", "", name)).casefold()
    name = name.translate(str.maketrans(_GREEK | {"\N{MINUS SIGN}": "-"}))
    return _WORD.findall(_SPELLED_OUT.sub(lambda found: found[0][0], name))


def _join(words: list[str]) -> str:
    return name_key(" ".join(words))


def _marker_words(channel: Channel) -> list[str]:
    """Return the words of a name, less the longest label at each end."""
    words = _words(channel.name)
    # A detector is often named after its dye. One or two letters may belong to the marker.
    own = "".join(_words(re.sub(r"-[AHW]$", "", bare_detector(channel.detector))))
    own = own if channel.marker and len(own) > 2 else ""
    if _label("".join(words), own) is not None:
        return words
    measure = ""
    for size in range(len(words) - 1, 0, -1):
        if (found := _label("".join(words[-size:]), own)) is not None:
            words, measure = words[:-size], found
            break
    for size in range(len(words) - 1, 0, -1):
        found = _label("".join(words[:size]), own)
        if found == "h" and words[size][0].isdigit():  # the H of H-2Kb is no height
            continue
        if found is not None and not _TANDEM.fullmatch("".join(words[size:])):
            words, measure = words[size:], found or measure
            break
    # Area is what a name means if it does not say; height and width are other channels.
    return words if measure in ("", "a") else [*words, measure]


def _label(text: str, own_detector: str) -> str | None:
    """Return the pulse's measure ("a", "h", "w" or "") if `text` is a dye or isotope, else None."""
    if _ISOTOPE.fullmatch(text):
        return ""
    for end in range(len(text), 1, -1):
        measure = _MEASURE.fullmatch(text, end)
        if measure and (text[:end] == own_detector or _DYE.fullmatch(text, 0, end)):
            return (measure[1] or "")[:1]
    return None


@lru_cache(maxsize=4096)
def _as_r_writes(name: str) -> str:
    """Return the column name that R's `make.names` makes."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")
