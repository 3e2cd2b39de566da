"""Tell a change of the instrument, which gates must follow, from a result of the experiment.

A detector's gain multiplies all its values, which slides their histogram along a log axis. A
stimulus, a dose or a missing stain moves some populations, on a few markers.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import countOf
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.signal, which is slow, on first use
from scipy.fft import irfft, rfft
from scipy.ndimage import gaussian_filter1d

from ..._data import thin
from ..._runtime import list_some
from ._panels import PanelMatch, Profile, TrainingPanel, shares_below

_STEP = 0.025  # of the natural logarithm of a value
_EDGES = np.exp(np.arange(-200, 825) * _STEP)
_SLIDES = np.arange(-280, 281)  # in steps: to a range of ten more or fewer bits
_SPECTRUM = 1_350  # bins: room for the slides, and quick for the FFT
_OWN_REACH = 80  # steps from the gain that the markers share: a factor of seven
_LEAST_COMPARED, _MOST_COMPARED = 3, 8  # training samples
# A marker's least log gain, the least squared Hellinger distance that undoing it removes, and the
# share of the whole distance that this is: for a shift that shows, and for one that is a gain.
_SHOWS, _IS_GAIN = (0.15, 0.005, 0.5), (0.3, 0.02, 0.8)
_WHOLLY = 0.9  # of the distance: a gain that removes so much leaves no population behind
_POWERS = {"$PnR": 1, "$PnG": 1, "$PnV": 12}  # of a setting, which a gain rises with at most
_SAME_SETTING = 0.005  # a share of the value


class Gains(NamedTuple):
    """Each marker's gain against the training samples, as arrays of shape (n_markers,).

    Attributes
    ----------
    logs
        The logarithm of the gain that best takes the training samples to the sample.
    removed, explained
        What it removes of the distance to a typical training sample, and its share of that.
    is_new
        Whether it is beyond the training samples' own gains.
    is_far
        Whether it is twice their range too, and they are enough to have one.
    n_moved
        How many separate populations moved by it, or 0 if any stayed behind.
    """

    logs: np.ndarray
    removed: np.ndarray
    explained: np.ndarray
    is_new: np.ndarray
    is_far: np.ndarray
    n_moved: np.ndarray

    def exceed(self, least: tuple[float, float, float]) -> np.ndarray:
        sizes = np.array([np.abs(self.logs), self.removed, self.explained]).T
        return (sizes >= least).all(axis=1) & (self.n_moved > 0)


@dataclass(frozen=True)
class Change:
    """What a sample shows of its instrument. Markers go by the sample's own columns.

    Attributes
    ----------
    gains : dict
        Of each marker on which the instrument changed.
    evidence : str
        Why it is taken to have changed.
    shifts : dict
        The gain that best explains each marker's values, whatever the cause.
    shifted : list of str
        The markers on which that is more than chance.
    settings : dict
        For each marker, how its settings differ from those of all training samples.
    unusual : list of str
        The markers whose shift is large, and beyond any in training.
    lone : list of str
        The stains among those on which it is far, and not of several populations together.
    """

    gains: dict[str, float] = field(default_factory=dict)
    evidence: str = ""
    shifts: dict[str, float] = field(default_factory=dict)
    shifted: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    unusual: list[str] = field(default_factory=list)
    lone: list[str] = field(default_factory=list)


def find_change(panel: TrainingPanel, profile: Profile, match: PanelMatch) -> Change:
    """Compare a sample with the training samples of its panel."""
    ours, theirs = list(match.positions), list(match.positions.values())
    if not ours:
        return Change()
    compared = thin(np.argsort(panel.distances_to(profile, match)), _MOST_COMPARED)
    gains = measure_gains(panel.quantiles[compared][:, ours], profile.quantiles[theirs])
    channels = [profile.channels[at] for at in theirs]
    columns = np.array([channel.column for channel in channels], object)
    shows, is_gain = gains.exceed(_SHOWS), gains.exceed(_IS_GAIN) & gains.is_new

    # A pulse's area and height come from one detector, and its width has no gain.
    names = np.array([re.sub("-[AH]$", "", channel.detector) for channel in channels])
    has_gain = ~np.char.endswith(names, "-W")

    def count(chosen: np.ndarray) -> int:
        return len(set(names[chosen & has_gain]))

    pairs = zip(ours, channels, gains.logs, strict=True)
    found = [_compare_settings(panel, at, profile, c.detector, log) for at, c, log in pairs]
    settings = {c: told for c, (told, _) in zip(columns, found, strict=True) if told}
    moved = shows & np.array([agrees for _, agrees in found])
    evidence = [list_some(dict.fromkeys(settings[c] for c in columns[moved]), 3, quoted=False)]
    # One population may respond on most stains, but a stimulus spares negative cells and scatter.
    is_scatter = np.array([channel.is_scatter for channel in channels])
    is_general = count(is_gain) >= 3 and 2 * count(shows) > count(has_gain)
    is_general &= count(is_gain & (is_scatter | (gains.n_moved > 1))) > 0
    if is_general or count(is_gain & (gains.n_moved > 1)) >= 2:
        together = gains.n_moved > 0 if is_general else shows & (gains.n_moved > 1)
        # A new range cuts some markers off, but their gain is still the one that all share.
        shared = np.median(gains.logs[is_gain])
        together |= is_general & (np.abs(gains.logs - shared) < abs(shared) / 4)
        moved |= together
        evidence.append(
            f"all its populations moved together on {count(together & (gains.logs != 0))} markers"
        )
    factors = dict(zip(columns, np.exp(gains.logs).tolist(), strict=True))
    is_unusual = gains.is_new & (np.abs(gains.logs) >= _IS_GAIN[0]) & (gains.removed >= _IS_GAIN[1])
    return Change(
        {column: factors[column] for column in columns[moved & (gains.logs != 0)]},
        ", and ".join(filter(None, evidence)),
        factors,
        list(columns[shows | is_unusual]),
        settings,
        list(columns[is_unusual]),
        list(columns[is_unusual & gains.is_far & (gains.n_moved < 2) & ~is_scatter]),
    )


def measure_gains(training: np.ndarray, quantiles: np.ndarray) -> Gains:
    """Measure quantiles, of shape (n_markers, n_levels), against those of several samples."""
    new = _log_histograms(quantiles)
    known = (_of_training(each.astype(float).tobytes(), len(each)) for each in training)
    old, spectra, parts = zip(*known, strict=True)
    overlaps = _overlaps(spectra, new)
    shared = _SLIDES[overlaps.sum(axis=(0, 1)).argmax()]
    overlaps = np.where(np.abs(_SLIDES - shared) <= _OWN_REACH, overlaps, 0) + 1e-9 * (_SLIDES == 0)
    slides = _SLIDES[overlaps.argmax(axis=2)]
    slide = np.median(slides, axis=0).round().astype(int)
    unslid = np.array([np.vecdot(each, new).sum(axis=1) for each in old])
    sizes = np.array([np.vecdot(each, each).sum(axis=1) for each in (new, *old)])
    distance = ((sizes[0] + sizes[1:]) / 2 - unslid).clip(1e-9)
    removed = (overlaps.max(axis=2) - unslid).clip(0)
    n_moved = [
        _count_moved(old[typical][marker], parts[typical][marker], new[marker], slide[marker])
        for marker, typical in enumerate(np.abs(slides - slide).argmin(axis=0))
    ]
    explained = np.median(removed / distance, axis=0)
    return Gains(
        slide * _STEP,
        np.median(removed, axis=0),
        explained,
        (slides > 0).all(axis=0) | (slides < 0).all(axis=0),
        (np.abs(slide) > 2 * np.ptp(slides, axis=0)) & (len(slides) >= _LEAST_COMPARED),
        # A large population that slid onto a small one's place makes that seem to have stayed.
        np.maximum(n_moved, explained >= _WHOLLY),
    )


def _log_histograms(quantiles: np.ndarray) -> np.ndarray:
    """Return the roots of the shares, of shape (n_markers, 2, n_bins): above zero, and below."""
    below = [[shares_below(each, sign * _EDGES) for sign in (1, -1)] for each in quantiles]
    return np.sqrt(gaussian_filter1d(np.abs(np.diff(below)), 2.0, mode="constant"))


@lru_cache(maxsize=2 * _MOST_COMPARED)  # sample after sample is compared with the same few
def _of_training(quantiles: bytes, n_markers: int) -> tuple[np.ndarray, np.ndarray, list]:
    """Return a sample's `_log_histograms`, their conjugate spectra, and where their parts start."""
    histograms = _log_histograms(np.frombuffer(quantiles).reshape(n_markers, -1))
    outlines = gaussian_filter1d(np.sqrt(np.square(histograms).sum(axis=1)), 4.0)
    valleys = (scipy.signal.find_peaks(-each, prominence=0.15 * each.max())[0] for each in outlines)
    return histograms, rfft(histograms, _SPECTRUM).conj(), [np.append(0, own) for own in valleys]


def _overlaps(spectra: Sequence[np.ndarray], new: np.ndarray) -> np.ndarray:
    """Return Bhattacharyya's overlap at each slide. It peaks in place whatever the proportions."""
    above, below = rfft(new, _SPECTRUM).swapaxes(0, 1)
    products = (each[:, 0] * above + each[:, 1] * below for each in spectra)
    return np.array([irfft(each).take(_SLIDES, axis=1) for each in products])


def _count_moved(old: np.ndarray, starts: np.ndarray, new: np.ndarray, slide: int) -> int:
    """See that each part of a marker, between its valleys, fits better slid than where it was."""
    slid, still = (
        np.add.reduceat((old * np.roll(new, -step, axis=1)).sum(axis=0), starts)
        for step in (slide, 0)
    )
    return len(starts) if (slid >= 0.98 * still).all() else 0


def _compare_settings(
    panel: TrainingPanel, at: int, profile: Profile, detector: str, log_gain: float
) -> tuple[str, bool]:
    """Say how a detector's settings are new, and whether that can have caused such a gain."""
    known = {name for each in panel.settings if (name := each.get("$CYT"))}
    if known and (own := profile.settings.get("$CYT")) and own not in known:
        return f"$CYT is {own!r}, and was {list_some(sorted(known), 2)} in training", True
    for keyword in _POWERS:
        if not (own := _setting(profile.settings, keyword, detector)):
            continue
        before = [_setting(each, keyword, panel.channels[at].detector) for each in panel.settings]
        if all(before):
            low, high = min(before), max(before)
            if not low * (1 - _SAME_SETTING) <= own <= high * (1 + _SAME_SETTING):
                usual = f"{low:.10g}" + (f" to {high:.10g}" if high > low else "")
                told = f"{keyword} of {detector} is {own:.10g}, and was {usual} in training"
                # Reading divides by $PnG, so it may work either way.
                is_same_way = keyword == "$PnG" or (own > high) == (log_gain > 0)
                most = _POWERS[keyword] * np.abs(np.log(own / np.array([low, high]))).max()
                return told, is_same_way and abs(log_gain) <= most + _IS_GAIN[0]
    return "", False


def _setting(settings: dict[str, Any], keyword: str, detector: str | None) -> float:
    values = settings.get(keyword, {})
    own = values.get(detector, 0.0)
    # Some programs write each channel's largest value as its range, and a stimulus raises that.
    is_own_maximum = keyword == "$PnR" and 2 * countOf(values.values(), own) <= len(values)
    return 0.0 if is_own_maximum else own
