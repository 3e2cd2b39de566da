"""What a user should be told of how a sample's gates came about."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._runtime import list_some
from ...gates import GatePath
from ..checks import Review
from ._controls import Threshold
from ._instrument import Change
from ._panels import PanelMatch
from ._strategy import Drawing

_MANY_NOVEL = 0.1  # of a sample's cells


@dataclass(frozen=True)
class Messages:
    """Warnings flag a sample, and notes do not."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, text: str, is_warning: bool = False) -> None:
        (self.warnings if is_warning else self.notes).append(text)

    def on_review(self, review: Review, is_strict: bool) -> None:
        """A gate takes what lies in it, so a few cells of a new kind cast no doubt on it."""
        is_minor = not is_strict and review.novel_share < _MANY_NOVEL
        for text in review.warnings:
            self.add(text, is_warning=not (is_minor and text in review.on_novel))
        self.notes.extend(review.notes)

    def on_panel(
        self, match: PanelMatch, like: Hashable, stayed: Collection[str], lost: Sequence[GatePath]
    ) -> None:
        """`stayed` are the columns of gates that were copied, and `lost` a nearer panel's gates."""
        if not match.n_differences:
            return
        told = (
            f"Its panel is new. It gets the gates of the panel of {like!r}, but {match.describe()}."
        )
        if lost:
            names = list_some(path[-1] for path in lost)
            told += f" It lacks a marker of {names}, which a nearer panel has."
        is_other = min(len(match.lacking), len(match.added)) > len(match.positions)
        self.add(told, is_other or bool(lost) or not set(stayed).isdisjoint(match.moved))

    def on_instrument(self, change: Change, drawing: Drawing, columns: Mapping[str, str]) -> None:
        def sizes(chosen: Sequence[str], factors: Mapping[str, float]) -> str:
            return list_some((f"{c!r} ({factors[c]:.3g} times)" for c in chosen), quoted=False)

        gained, stayed = (sorted(columns[m] for m in e) for e in (drawing.gained, drawing.stayed))
        if gained:
            self.warnings.append(
                f"The instrument seems to have changed: {change.evidence}. The gates on "
                f"{sizes(gained, change.gains)} were moved with the cells. If that shift is a "
                "result of the experiment, name those gates or markers as fixed."
            )
        is_set = [c for c in stayed if c in change.settings and c in change.shifted]
        shifted = [c for c in stayed if c in (*change.unusual, *change.gains, *is_set)]
        settings = dict.fromkeys(change.settings[c] for c in stayed if c in change.settings)
        cause = f"{list_some(settings, 3, quoted=False)}." if settings else ""
        if shifted:
            told = (
                f"It looks shifted on {sizes(shifted, change.shifts)}. The gates there stay, as "
                "that may be a result of the experiment. If not, list those markers under follow. "
                f"{cause}"
            )
            self.add(told.rstrip(), is_warning=bool(is_set or drawing.held))
        elif cause:
            self.notes.append(f"{cause} The cells show no shift from that, so the gates stay.")

    def on_far_gates(self, paths: Sequence[GatePath], is_new_panel: bool) -> None:
        """Other antibodies or detectors explain such a move."""
        if paths:
            self.add(
                f"{list_some(path[-1] for path in paths)} followed the cells farther than you ever "
                "moved it. If that shift is a result of the experiment, name the gate as fixed.",
                is_warning=not is_new_panel,
            )

    def on_corrections(self, corrected: Mapping[GatePath, int], names: Sequence[Hashable]) -> None:
        for sample in dict.fromkeys(corrected.values()):
            gates = list_some(path[-1] for path, own in corrected.items() if own == sample)
            self.notes.append(
                f"Its staining matches {names[sample]!r}, so it takes its correction of {gates}."
            )

    def on_control(self, threshold: Threshold, has_gate: bool) -> None:
        gate, control = "/".join(threshold.path[-2:]), threshold.control
        if not has_gate:
            self.warnings.append(f"It has no gate {gate!r} like that of its control, {control!r}.")
        elif np.isnan(threshold.value):
            self.warnings.append(
                f"The control {control!r} {threshold.rule} in the parent of {gate!r}, so that gate "
                "is placed without it."
            )
        else:
            self.notes.append(
                f"On {threshold.marker!r}, {gate!r} lies {threshold.rule} of the control "
                f"{control!r}."
            )

    def on_agreement(self, expected: Mapping[GatePath, float]) -> None:
        if unknown := [path[-1] for path, value in expected.items() if np.isnan(value)]:
            gates = "its gates" if len(unknown) == len(expected) else list_some(unknown)
            self.notes.append(
                f"Too few samples were gated to tell how well {gates} will agree with yours."
            )
