from itertools import combinations

import pytest

from optimalflow_sklearn._panel import Channel, adds_antigens, same_marker

MARKERS = [
    *("CD3", "CD4", "CD4+", "CD4-", "CD4+CD8-", "CD4-CD8-", "CD4+CD8+", "CD8", "CD8a", "CD8b"),
    *("CD45", "CD45RA", "CD45RO", "CD45.1", "CD45.2", "CD451", "CD11b", "CD11c", "CD110", "CD112"),
    *("HLA", "HLA-A", "HLA-DR", "H-2Kb", "IL-17", "IL-17A", "IFNa", "IFNg", "TCRab", "TCRgd"),
    *("Va7.2", "Vd2", "PD-1", "PD-L1", "B220", "STAT3", "STAT3-Y705"),
]
LABELS = ["{}", "{} FITC", "{}_PE-Cy7", "BV421 {}", "{} (APC-Fire 750-A)", "141Pr_{}", "{}_111Cd"]


def same(a, b):
    return same_marker(Channel.parse(a), Channel.parse(b))


def test_labelled_names_match_their_own_marker_and_no_other():
    names = [(marker, label.format(marker)) for marker in MARKERS for label in LABELS]
    wrong = [(a, b) for (m, a), (n, b) in combinations(names, 2) if same(a, b) != (m == n)]
    assert wrong == []


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("IFN-\N{GREEK SMALL LETTER GAMMA}", "IFNg"),
        ("TCR gamma/delta", "TCR\N{GREEK SMALL LETTER GAMMA}\N{GREEK SMALL LETTER DELTA}"),
        ("X141Pr_HLA.DR", "HLA-DR"),
        ("CD4.CD20.PB.A", "CD4+CD20:PB-A"),
        ("Comp.FITC.A....CD3", "CD3"),
        ("CD3 Alexa Fluor\N{TRADE MARK SIGN} 488", "Nd142Di<CD3>"),
        ("CD5:PerCP Cy5-5-A LOGICAL", "CD5"),
    ],
)
def test_other_spellings(a, b):
    assert same(a, b)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("FSC-A", "FSC-H"),
        ("CD3 FITC-A", "CD3 FITC-H"),
        ("PE-Cy7-A", "APC-Cy7-A"),
        ("PE-Cy7", "PE"),
        ("PE-New750-A", "APC-New750-A"),
        ("141Pr", "142Nd"),
        ("CD45 RA", "CD45"),
        ("CD45 CD112", "CD45"),
    ],
)
def test_other_channels(a, b):
    assert not same(a, b)


def test_a_channels_own_detector_counts_as_a_dye():
    assert same_marker(Channel.parse("CD3 NewDye", "NewDye-A"), Channel.parse("CD3"))
    assert not same_marker(Channel.parse("CD3 NewDye", "FL1-A"), Channel.parse("CD3"))


def test_only_an_antigen_makes_a_combined_channel():
    def adds(a, b):
        return adds_antigens(Channel.parse(a), Channel.parse(b))

    assert all(adds(name, "CD4") for name in ("CD4+CD20", "IgD/CD4", "CD4-IgM PE"))
    assert not any(adds(name, "CD4") for name in ("CD4", "CD45", "CD4 FMO", "CD4+CD8-"))
    assert not adds("CD45 RA", "CD45")
