"""Recognise, by name, the columns that an instrument, an analysis or a study added to a table."""

import re
from collections.abc import Sequence
from itertools import count, takewhile

from .._panel import name_key

_ID = r"(?:ids?|no|nr|num|number|name|index|code|label|#)"
# Whole words of a name, so that "phosphate" and "clusterin" are not caught.
_WORDS = {
    "embedding": r"(?:t|vi|optt?|fit|bht?|h)sne[xy]?|(?:u|dens|tri|pac|iso|diff)map[xy]?|phate[xy]?"
    r"|embedsom|embedding",
    "clustering result": rf"(?:meta|sub)clusters?{_ID}?|flowsom\w*|phenograph\w*|louvain|kmeans",
}
# Whole names, without case or spacing.
_NAMES = {
    "annotation": r"label|population|cluster|celltype|class|gate|batch|confidence",
    "embedding": r"(?:xpca|principalcomponent)\d+",
    "clustering result": rf".*clusters?{_ID}?\d*|clusterk\d+|leiden.*",
    "sample metadata": r"(?:patient|donor|subject|participant|sample|specimen|batch|cohort|group"
    r"|condition|treatment|diagnosis|tissue|sex|gender|day|week|date|visit|timepoint|replicate"
    rf"|experiment|study|site|run|plate|well|tube|file){_ID}?|(?:mouse|animal){_ID}",
    "sorter or plate record": rf"drop(?:let)?(?:{_ID}|phase|position)|phaseoffset|roibits.*"
    r"|sort(?:ed|ing|er)?(?:result|enable|classifier|region|gate|decision|status|mode|direction"
    r"|destination|count|index|id)(?:bits)?|classifierbits|indexsort(?:ing)?[xy]?"
    r"|(?:tray|plate|well|sort|index)(?:location|position|pos|coord|coordinate)?(?:[xy]|row|col(?:umn)?)"
    r"|(?:well|plate)(?:location|position)|col(?:umn)?",
    "instrument record": r"saturated(?:channels)?\d?|waveformpresent|spectralunmixingflags",
}
_COMPONENT = re.compile(r"((?:pca?|dim)[\s_.-]*)(\d+)", re.IGNORECASE)
_DYES = ("pc5", "pc7")


def annotation_reasons(names: Sequence[str]) -> list[str]:
    """Return what each of a table's columns is, or "" if it could be a measurement."""
    components = _components(names)
    has_fret = any(re.search(r"acceptor|fret", name, re.IGNORECASE) for name in names)

    def reason(name: str) -> str:
        key = name_key(name)
        words = re.findall(r"[a-z]+", re.sub(r"[ _.-]sne", "sne", name.casefold()))
        if name.casefold() in components:
            return "embedding"
        if key == "donor" and has_fret:  # the donor dye
            return ""
        if name in ("Age", "age"):  # AGE is a marker: advanced glycation end-products
            return "sample metadata"
        found = [why for why, rule in _NAMES.items() if re.fullmatch(rule, key)]
        found += [why for why, rule in _WORDS.items() if any(re.fullmatch(rule, w) for w in words)]
        return found[0] if found else ""

    return list(map(reason, names))


def _components(names: Sequence[str]) -> set[str]:
    """Return the names in an unbroken series such as PC1, PC2, PC3, in lower case.

    One name proves nothing: PC-1 and PCA-1 are antigens, and PC5 and PC7 are dyes.
    """
    present = {name.casefold() for name in names}
    components: set[str] = set()
    for prefix in {found[1] for name in present if (found := _COMPONENT.fullmatch(name))}:
        numbers = count(0 if f"{prefix}0" in present else 1)
        series = list(takewhile(present.__contains__, map(f"{prefix}{{}}".format, numbers)))
        if len(series) > 1:
            components.update(series[:-1] if series[-1] in _DYES else series)
    return components
