"""Samples whose panels, or whose names for them, differ."""

import pickle
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.io import SampleFile
from optimalflow_sklearn.preprocessing import ChannelNote, Preprocessor

pytestmark = pytest.mark.filterwarnings("error")


def table(*names):
    """Column i holds i. A name is a column, or "marker@detector"."""
    columns = [name.split("@")[0] for name in names]
    result = pd.DataFrame([range(len(names))] * 2, columns=columns, dtype=float)
    result.attrs["detectors"] = dict(name.split("@") for name in names if "@" in name)
    return result


def plain(*args, **params):
    return Preprocessor(*args, transformer="passthrough", **params)


def reasons(preprocessor):
    shown = preprocessor.channel_table()
    return dict(shown.loc[~shown["used"], ["channel", "reason"]].to_numpy())


def first_row(result):
    return result.iloc[0].to_dict()


@pytest.mark.parametrize("is_stacked", [False, True])
def test_the_shared_markers_are_used_and_the_rest_named_once(is_stacked):
    X = {
        "a": table("CD3", "CD45", "CD4"),
        "b": table("CD4", "CD3", "CD19"),
        "c": table("CD3", "CD4"),
    }
    X = pd.concat(X, names=["sample"]).iloc[[0, 2, 4, 1, 3, 5]] if is_stacked else X
    with pytest.warns(
        UserWarning, match="Left out 'CD45', 'CD19'.*'b' lacks 'CD45'.*True"
    ) as caught:
        result = (model := plain()).fit_transform(X)
    assert len(caught) == 1
    assert reasons(model) == dict.fromkeys(["CD45", "CD19"], "in only 1 of 3 samples")
    parts = [result.loc[name] if is_stacked else result[name] for name in "abc"]
    assert [list(part.iloc[1]) for part in parts] == [[0, 2], [1, 0], [0, 1]]
    with pytest.raises(ValueError, match=r"'b' lacks the channel\(s\) 'CD45'"):
        plain(["CD3", "CD45"]).fit(X)


def test_every_file_counts(tmp_path):
    for n in range(8):
        table("CD3", "CD8", *["CD4"] * (n != 1)).to_csv(tmp_path / f"{n}.csv", index=False)
    with pytest.warns(UserWarning, match="'1'.* lacks 'CD4'"):
        model = plain().fit([SampleFile(tmp_path / f"{n}.csv") for n in range(8)])
    assert reasons(model) == {"CD4": "in only 7 of 8 samples"}


def test_a_marker_that_no_sample_of_a_fold_has():
    stack = pd.concat({"a": table("CD3"), "b": table("CD3", "CD4")}, names=["sample"])
    with pytest.warns(UserWarning, match="'CD4': every value is NaN"):
        assert reasons(plain().fit(stack.loc[["a"]])) == {"CD4": "no values"}


@pytest.mark.parametrize("is_stacked", [False, True])
def test_drifting_names_in_training_get_the_plainest(is_stacked):
    X = {"a": table("141Pr_CD3", "CD4 PE"), "b": table("CD4", "CD3"), "c": table("CD3-FITC", "CD4")}
    X = pd.concat(X, names=["sample"]) if is_stacked else X
    with pytest.warns(ChannelNote, match="'141Pr_CD3' as 'CD3'") as caught:
        result = plain().fit_transform(X)
    assert len(caught) == 1
    parts = [result.loc[name] if is_stacked else result[name] for name in "abc"]
    assert [first_row(part)["CD3"] for part in parts] == [0, 1, 0]


def test_a_blank_compensated_channel_does_not_give_way_to_the_raw_one():
    cells = table("FITC-A", "Comp-FITC-A")
    with pytest.raises(ValueError, match="NaN"):
        plain().fit(cells).transform(cells.assign(**{"Comp-FITC-A": np.nan}))


def test_a_new_spelling_is_matched_with_a_note():
    model = plain().fit(table("CD45RA", "CD45", "CD4"))
    with pytest.warns(ChannelNote, match="'CD4-PE' as 'CD4'"):
        result = model.transform(table("CD4-PE", "CD45RO APC", "CD45 FITC", "BV421 CD45RA"))
    assert first_row(result) == {"CD45RA": 3, "CD45": 2, "CD4": 0}


@pytest.mark.parametrize(
    ("first", "other"),
    [
        (["CD3"], ["CD3 FITC", "CD3 PE"]),
        (["Tetramer PE", "Tetramer APC"], ["Tetramer"]),
        (["CD4+", "CD4-"], ["CD4."]),
        (["CD45RA@FL1"], ["CD45RO@FL1"]),
        (["CD8a@FL1"], ["CD8b@FL1"]),
        (["CD4@FL1"], ["CD4+CD20@FL2"]),
        (["FSC-A"], ["FSC-H"]),
    ],
)
def test_a_doubtful_spelling_is_refused(first, other):
    with pytest.raises(ValueError, match="lacks"):
        plain().fit(table(*first)).transform(table(*other))


def test_one_line_of_aliases_mends_every_channel():
    model = plain().fit(table(*(f"CD{n}@FL{n}" for n in range(30)), "CD45"))
    new = table("CD45 new", *(f"Ab's {n}@FL{n}" for n in range(30)))
    with pytest.raises(ValueError, match="and 26 more") as error:
        model.transform(new)
    assert "--" not in str(error.value)
    pairs = shlex.split(error.value.for_shell.split("--aliases")[1])
    aliases = dict(pair.split("=") for pair in pairs)
    assert str(error.value).endswith(f"aliases={aliases}")
    assert list(model.set_params(aliases=aliases).transform(new).iloc[0]) == [*range(1, 31), 0]


def test_training_offers_aliases_for_like_names_only():
    with pytest.warns(UserWarning, match=r"aliases={'CD8a': 'CD8'}$") as caught:
        plain().fit([table("CD3", "CD8", "CD14"), table("CD3", "CD8a", "CD19")])
    assert caught[0].message.for_shell.endswith("--aliases CD8a=CD8")
    with pytest.raises(ValueError, match=r"aliases={'T': 'CD3'}"):
        plain().fit([table("FSC-A", "CD3@FL1"), table("FSC-A", "T@FL1")])


@pytest.mark.parametrize("order", [1, -1])
def test_unnamed_detectors_follow_the_most_like_panel(order):
    early = table("CD3@A", "CD4@B", "CD45@C", "Foxp3@D")
    late = table("CD3@A", "CD4@C", "Foxp3-IgM@D", "CD19@E")
    unnamed = table("E", "D", "C", "A")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = pickle.loads(pickle.dumps(plain().fit([early, late, unnamed][::order])))
    assert [w.category is ChannelNote for w in caught] == [False, False, True]
    assert "'Foxp3-IgM' as 'Foxp3'" in str(caught[1].message)
    assert first_row(model.transform(unnamed)) == {"CD3": 3, "CD4": 2, "Foxp3": 1}
    with pytest.warns(UserWarning, match="Read 'C' as 'CD4'"):
        assert first_row(model.transform(table("E", "D", "C", "A", "F")))["CD4"] == 2
    with pytest.raises(ValueError, match=r"lacks the channel\(s\) 'CD4'"):
        model.transform(table("A", "C", "D"))  # as like the one panel as the other


def test_a_file_with_the_detectors_of_a_training_sample_gets_only_a_note():
    with warnings.catch_warnings(action="ignore"):
        model = plain().fit([table("CD3@A", "CD4@B", "CD45@C"), table("CD3-IgD@A", "CD4@C")])
    with pytest.warns(ChannelNote, match="read 'C' as 'CD4'"):
        assert first_row(model.transform(table("C", "A"))) == {"CD3": 1, "CD4": 0}


@pytest.mark.parametrize(
    ("third", "message"), [("CD4+CD20@C", "other marker"), ("C", "none on the detector")]
)
def test_a_guess_about_a_new_sample_is_more_than_a_note(third, message):
    model = plain().fit(table("CD3@A", "CD8@B", "CD4@C"))
    with pytest.warns(UserWarning, match=message) as caught:
        assert first_row(model.transform(table("CD3@A", "CD8@B", third)))["CD4"] == 2
    assert [w.category for w in caught] == [UserWarning]


def test_parameters_find_a_marker_under_its_label():
    cells = table("141Pr_CD3", "CD4 PE", "CD45 FITC")
    assert list(plain(["CD4"]).fit_transform(cells)) == ["CD4 PE"]
    assert list(plain(exclude=["CD3", "CD4"]).fit_transform(cells)) == ["CD45 FITC"]
    with pytest.raises(ValueError, match=r"^exclude names 'CD5'") as error:
        plain(exclude=["CD5"]).fit(table(*(f"CD{n}" for n in range(10, 60))))
    assert error.value.for_shell == f"--{error.value}"
    assert "and 45 more" in str(error.value)


@pytest.mark.parametrize(
    ("reason", "names"),
    [
        ("barcode", ["BC1@Pd102Di", "104Pd_BC@Pd104Di", "Pd105Di", "CD45_barcode@Cd106Di"]),
        ("beads", ["140Ce_EQ@Ce140Di", "Beads@Ce142Di"]),
        ("background", ["190BCKG@BCKG190Di", "Xe131Di", "BCKG191Di"]),
        ("clock or counter", ["Computed Time", "Acquisition Clock", "EventNumber0"]),
        ("sorter or plate record", ["Drop ID", "Sort Result Bits", "PlateLocationX", "Well Row"]),
    ],
)
def test_records_are_left_out_by_name(reason, names):
    markers = ["BCL2@Nd142Di", "BCMA@Nd143Di", "PD1@Nd144Di", "CD45@Pd110Di", "DNA1@Ir191Di"]
    cells = table(*markers, *names)
    left_out = list(cells)[len(markers) :]
    assert reasons(plain().fit(cells)) == dict.fromkeys(left_out, reason)
    assert list(plain(left_out).fit_transform(cells)) == left_out


def test_beads_in_a_flow_assay_are_a_marker():
    assert reasons(plain().fit(table("CD14@PE-A", "Beads@FITC-A"))) == {}


@pytest.mark.parametrize("is_stacked", [False, True])
def test_records_are_left_out_by_what_they_do(is_stacked):
    rng, n = np.random.default_rng(0), 5000

    def sample(number):
        return pd.DataFrame(
            {
                "sorted by this": np.sort(rng.normal(size=n)),
                "rare": np.where(np.arange(n) == 1, 9.0, 0),
                "flat": rng.random(n),
                "off in some": rng.random(n) * number,
                "shifted": rng.normal(50 * number, 1, n),
                "110Pd_Ki67": rng.normal(number, 1, n),
                "a": rng.exponential(size=n).cumsum().round(-1),
                "b": rng.permutation(n) + 7,
                "c": float(number),
                "102Pd_tag": rng.normal(50 * (number % 2), 1, n),
            }
        )

    X = {number: sample(number) for number in range(3)}
    X = pd.concat(X, names=["sample"]) if is_stacked else X
    assert reasons(plain().fit(X)) == {
        "a": "clock or counter",
        "b": "clock or counter",
        "c": "constant within each sample",
        "102Pd_tag": "barcode",
    }
    assert list(plain(["c", "a"]).fit(X).get_feature_names_out()) == ["c", "a"]


def test_the_tissue_study_keeps_the_markers_of_its_published_tables(shared):
    files = sorted((shared / "data/workspaces/tissue_tcell").glob("*/*.fcs"))
    with warnings.catch_warnings(action="ignore"):
        model = plain().fit([SampleFile(file) for file in files])
    published = pd.read_parquet(shared / "data/tissue_tcell/390C_BM.parquet").drop(columns="label")
    assert set(model.get_feature_names_out()) == set(published)
    unnamed = SampleFile(next(file for file in files if "412C" in file.name)).load()[0]
    assert model.transform(unnamed)["CD4"].equals(unnamed["FJComp-355 820_60-A"])


@pytest.mark.parametrize("is_stacked", [False, True])
def test_other_channels_can_be_kept(is_stacked):
    X = {"a": table("CD3", "B220", "Dump", "Time"), "b": table("Dump", "cd 3")}
    model = plain(exclude=["dump"], aliases={"B220": "CD19"}, keep_others=True)
    if is_stacked:
        X = pd.concat(X, names=["sample"]).iloc[[0, 2, 1, 3]]
        result = model.fit_transform(X)
        assert result.index.equals(X.index)
        result = {name: result.loc[name].dropna(axis=1) for name in "ab"}
    else:
        result = model.fit_transform(X)
    assert first_row(result["a"]) == {"CD3": 0, "CD19": 1, "Time": 3}
    assert first_row(result["b"]) == {"CD3": 1}


def test_kept_channels_keep_the_files_detectors_and_matrix():
    model = plain(keep_others=True).fit(table("CD3@V1", "CD4@V2"))
    new = table("CD4@B1", "CD3@B2", "CD19@B3").assign(CD19=5.0)
    new.attrs["spillover"] = matrix = {"detectors": ["B2", "B3"], "values": [[1, 0.5], [0, 1]]}
    model.compensated_ = None
    result = model.transform(new)
    assert first_row(result) == {"CD4": 0, "CD3": 1, "CD19": 4.5}
    assert result.attrs["detectors"] == {"CD4": "B1", "CD3": "B2", "CD19": "B3"}
    assert result.attrs["applied_spillover"] == matrix
    result = model.set_params(channels=["CD3"]).fit_transform(new)
    assert first_row(result) == {"CD3": 1}
    assert "applied_spillover" not in result.attrs
    with pytest.raises(ValueError, match="NaN or infinity in marker 'CD3'"):
        model.transform(table("CD3").assign(CD3=[1, np.inf]))
    with pytest.raises(ValueError, match="passthrough"):
        Preprocessor(keep_others=True).fit(new)


@pytest.mark.parametrize("known", [["Comp-V1"], ["Comp-V1", "CD19@Comp-R1"]])
def test_an_alias_names_the_compensated_copy_of_a_detector(known):
    model = plain(aliases={"B1": "CD19"}, keep_others=len(known) == 1).fit(table(*known))
    assert model.transform(table("Comp-V1", "B1", "Comp-B1"))["CD19"].tolist() == [2, 2]
