"""Reading and writing FCS files, on bytes built here for each kind of quirk."""

import json
import struct
import tracemalloc

import flowio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.io import SampleFile, read_cells, read_fcs, write_fcs
from optimalflow_sklearn.io.fcs import describe_fcs, find_data_set, stored_labels
from optimalflow_sklearn.preprocessing import Preprocessor

ROWS = [[1, 200], [30, 4], [255, 60]]
START = 1024
FLOATS = {"$DATATYPE": "F", "$P1B": 32, "$P2B": 32}
SPILL = "2,FL1,FL2,1,0.2,0.1,1"
MATRIX = np.array([[1, 0.2], [0.1, 1]])


def build(keywords=(), data=None, header=(0, 0), text=(0, 0), version="3.0", encoding="utf-8"):
    """Two 16-bit channels, unless told otherwise; `header` and `text` shift the DATA offsets."""
    data = np.array(ROWS, "<u2").tobytes() if data is None else data
    span = np.array([START, START + len(data) - 1])
    words = {"$BEGINDATA": span[0] + text[0], "$ENDDATA": span[1] + text[1], "$MODE": "L"}
    words |= {"$BYTEORD": "1,2,3,4", "$DATATYPE": "I", "$PAR": 2, "$TOT": 3, "$NEXTDATA": 0}
    for n in (1, 2):
        words |= {f"$P{n}N": f"FL{n}", f"$P{n}B": 16, f"$P{n}R": 1024, f"$P{n}E": "0,0"}
    pairs = [(k, v) for k, v in (words | dict(keywords)).items() if v is not None]
    segment = ("/" + "".join(f"{k}/{v}/" for k, v in pairs)).encode(encoding)
    offsets = "".join(f"{at:8}" for at in (58, 57 + len(segment), *(span + header), 0, 0))
    return (f"FCS{version}    {offsets}".encode() + segment).ljust(START) + data


def packed(widths, order):
    return b"".join(v.to_bytes(w, order) for row in ROWS for v, w in zip(row, widths, strict=True))


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "tube.fcs").write_bytes(content)
        return tmp_path / "tube.fcs"

    return save


QUIRKS = {
    "plain": build(),
    "end one too far": build(header=(0, 1), text=(0, 1)),
    "end one short": build(header=(0, -1), text=(0, -1)),
    "header start wrong": build(header=(-1, 0)),
    "text start wrong": build(text=(-4, 0)),
    "header end beyond file": build(header=(0, 5000)),
    "header offsets zero": build(header=(-START, -START - 11)),
    "2.0 without count": build(dict.fromkeys(["$TOT", "$BEGINDATA", "$ENDDATA"]), version="2.0"),
    "10 bits in 16": build({"$P1B": 10, "$P2B": 10}),
    "20 bits in 32": build({"$P1B": 20, "$P2B": 20}, packed([4, 4], "little")),
    "24 bits": build({"$P1B": 24, "$P2B": 24, "$BYTEORD": "4,3,2,1"}, packed([3, 3], "big")),
    "mixed widths": build({"$P1B": 8, "$P2B": 64}, packed([1, 8], "little")),
    "swapped words": build(
        {"$P1B": 32, "$P2B": 32, "$BYTEORD": "3,4,1,2"},
        b"".join(struct.pack("<HH", 0, v) for v in np.ravel(ROWS)),
    ),
    "flags above range": build({"$P1R": 1000}, (np.array(ROWS, "<u2") | 0x8400).tobytes()),
    "padded": build({"$TOT": "0003   ", "$P1N": None, " $p1n ": " FL1 ", "$DATATYPE": "i "}),
    "empty value": build({"$P1N": None, "$OP": "", "$p1n": "FL1", "$P1S": ""}),
    "double": build(
        {"$DATATYPE": "D", "$P1B": 64, "$P2B": 64, "$BYTEORD": "4,3,2,1"},
        np.array(ROWS, ">f8").tobytes(),
    ),
    "3.2 types": build(
        FLOATS | {"$P1DATATYPE": "I", "$P1B": 16},
        b"".join(struct.pack("<Hf", *row) for row in ROWS),
        version="3.2",
    ),
    "ascii": build({"$DATATYPE": "A", "$P1B": 3, "$P2B": 3}, b"001200030004255060"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirk_is_read_and_copied_exactly(quirk, save, tmp_path):
    path, copy = save(QUIRKS[quirk]), tmp_path / "copy.fcs"
    assert read_fcs(path, raw=True).to_dict("list") == {"FL1": [1, 30, 255], "FL2": [200, 4, 60]}
    write_fcs(copy, path, ["b", "a", "b"], [0.5, 1, 0.1234])
    expected = np.column_stack([ROWS, [2, 1, 2], [0.5, 1, 0.1234]])
    assert_allclose(flowio.FlowData(copy).as_array(), expected, rtol=1e-7)
    assert_array_equal(read_fcs(copy), ROWS)


BROKEN = {
    "no bytes": (b"", "empty"),
    "other format": (b"CD3,CD4\n" * 20, "not an FCS"),
    "no events": (build({"$TOT": 0}, b""), "no events"),
    "claims events": (build({"$TOT": 10**15}), "cut off"),
    "claims channels": (build({"$PAR": 10**15}), "P3B"),
    "claims what follows": (build({"$TOT": 4}) + b"0" * 8, "do not fit"),
    "two readings fit": (build(header=(-2, -2)), "do not fit"),
    "histogram": (build({"$MODE": "U"}), "list mode"),
    "packed bits": (build({"$P1B": 12, "$P2B": 12}, bytes(9)), "12 bits"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_broken_file_is_refused_by_name(fault, save):
    with pytest.raises(ValueError, match=rf"tube\.fcs .*{BROKEN[fault][1]}"):
        read_fcs(save(BROKEN[fault][0]))


def test_every_truncation_is_refused(save):
    whole = build()
    for size in [*range(1, len(whole), 13), len(whole) - 1]:
        with pytest.raises(ValueError, match=r"tube\.fcs is cut off"):
            read_fcs(save(whole[:size]))


def test_of_two_offsets_that_fit_the_one_after_the_keywords_is_right(save):
    content = build(text=(4, 4)) + bytes(8)
    ends_at_data = content[:18] + b"%8d" % (START - 1) + content[26:]
    assert_array_equal(read_fcs(save(ends_at_data)), ROWS)


def test_undeclared_events_are_reported(save):
    with pytest.warns(UserWarning, match="2 more events"):
        assert len(read_fcs(save(build({"$TOT": 1})))) == 1


def test_several_data_sets(save):
    path = save(build({"$NEXTDATA": START + 12}) + build({"$P1N": "second"}))
    assert [read_fcs(path, dataset=n).columns[0] for n in (0, 1)] == ["FL1", "second"]
    with pytest.raises(ValueError, match="2 data set"):
        read_fcs(path, dataset=2)


def test_supplemental_keywords(save):
    path = save(build({"$BEGINSTEXT": START + 12, "$ENDSTEXT": START + 21}) + b"/$P1S/CD3/")
    assert list(read_fcs(path)) == ["CD3", "FL2"]


def test_gain_and_log_amplification(save):
    table = read_fcs(save(build({"$P1G": 4, "$P2E": "4,0"})))
    assert_allclose(table["FL1"], [0.25, 7.5, 63.75])
    assert_allclose(table["FL2"], 10 ** (np.array([200, 4, 60]) / 256), rtol=1e-6)


@pytest.mark.parametrize("shift", [-50, 0, 2000])
def test_floats_stay_as_stored_whatever_their_values(save, tmp_path, shift):
    values = np.array(ROWS, "<f4") + shift
    path = save(build(FLOATS | {"$P2E": "4,0"}, values.tobytes()))
    assert_array_equal(read_fcs(path).to_numpy(), values, strict=True)
    write_fcs(tmp_path / "copy.fcs", path)
    assert_array_equal(flowio.FlowData(tmp_path / "copy.fcs").as_array(), values)


def test_a_logarithmic_channel_among_floats_is_copied_linear(save, tmp_path):
    keywords = FLOATS | {"$P1DATATYPE": "I", "$P1B": 16, "$P1E": "4,1"}
    path = save(build(keywords, b"".join(struct.pack("<Hf", *row) for row in ROWS)))
    write_fcs(copy := tmp_path / "copy.fcs", path)
    assert_allclose(read_fcs(path)["FL1"], 10 ** (np.array([1, 30, 255]) / 256), rtol=1e-6)
    assert_array_equal(read_fcs(copy), read_fcs(path))
    assert flowio.FlowData(copy).text["p1e"] == "0,0"


@pytest.mark.parametrize("kind", ["Time", "Index"])
def test_a_channel_typed_as_no_marker_is_left_out(save, kind):
    path = save(build({"$P1TYPE": kind, "$P2TYPE": "Raw Fluorescence", "SPILL": SPILL}))
    pd.testing.assert_frame_equal(read_fcs(path), read_fcs(path, all_channels=True)[["FL2"]])


@pytest.mark.parametrize("key", ["$P1N", "$P1S"])
@pytest.mark.parametrize("name", ["Computed Time", "Acquisition Clock", "Drop ID", "Event Counter"])
def test_a_channel_named_as_a_clock_or_counter_is_left_out(save, key, name):
    path = save(build({key: name}))
    assert list(read_fcs(path)) == list(read_cells(path)) == ["FL2"]
    assert list(read_cells(path, all_channels=True)) == [name, "FL2"]
    assert list(Preprocessor(exclude=[name]).fit_transform(read_fcs(path))) == ["FL2"]


def test_the_protein_clock_is_a_marker(save):
    cells = read_fcs(save(build({"$P1S": "CLOCK"})))
    assert list(Preprocessor().fit_transform(cells)) == ["CLOCK", "FL2"]
    assert list(read_fcs(save(build({"$P1N": "CLOCK"})))) == ["FL2"]


def test_a_model_that_uses_a_clock_says_how_to_read_it(save):
    path = save(build({"$P1N": "Computed Time"}))
    whole = read_fcs(path, all_channels=True)
    model = Preprocessor(channels=list(whole)).fit(whole)
    assert list(model.transform(whole)) == ["Computed Time", "FL2"]
    with pytest.raises(ValueError, match="all_channels=True"):
        model.transform(read_fcs(path))


def test_a_deeply_nested_code_table_is_refused(save):
    whole = build({"$BEGINSTEXT": START + 12, "$ENDSTEXT": START + 100_037})
    with pytest.raises(ValueError, match="code table"):
        read_cells(save(whole + b"/OPTIMALFLOW_POPULATIONS/" + b"[" * 100_000 + b"/"))


def test_a_large_file_is_held_once(tmp_path):
    values = np.random.default_rng(0).normal(0, 500, (400_000, 10)).astype("f4")
    table = pd.DataFrame(values, columns=["Time", *(f"FL{n}" for n in range(1, 10))])
    table.attrs["spillover"] = {"detectors": ["FL1", "FL2"], "values": MATRIX.tolist()}
    write_fcs(tmp_path / "a.fcs", table)
    tracemalloc.start()
    cells = SampleFile(tmp_path / "a.fcs").split()[0].load()[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * values.nbytes
    assert_allclose(cells[["FL1", "FL2"]].to_numpy() @ MATRIX, values[:, 1:3], atol=1e-3)


@pytest.mark.parametrize(
    ("keywords", "encoding", "names"),
    [
        ({"$P1S": " ", "$P2S": "CD4"}, "utf-8", ["FL1", "CD4"]),
        ({"$P1S": "GFP", "$P2S": "GFP"}, "utf-8", ["GFP (FL1)", "GFP (FL2)"]),
        ({"$P2N": "FL1"}, "utf-8", ["FL1", "FL1 #2"]),
        ({"$P1S": "CD19//TCR", "$P2S": "IgM µ™"}, "cp1252", ["CD19/TCR", "IgM µ™"]),
        ({"$P1N": "TIME", "$P2S": "1"}, "utf-8", ["1"]),
    ],
)
def test_names(keywords, encoding, names, save):
    path = save(build(keywords, encoding=encoding))
    assert list(read_fcs(path)) == names
    assert list(read_fcs(path, all_channels=True)) == list(describe_fcs(path)[1]["column"])


@pytest.mark.parametrize(
    "keywords",
    [
        {"SPILL": SPILL},
        {"$SPILLOVER": "2,FL2,FL1,1,0.1,0.2,1"},
        {"$SPILLOVER": "2,1,2,100,20,10,100"},
        {"$SPILLOVER": SPILL, "SPILL": "2,FL1,FL2,1,0.5,0,1"},
    ],
)
def test_own_matrix_is_applied_once(keywords, save, tmp_path):
    path = save(build(keywords | {"$P1S": "CD3"}))
    assert_allclose(read_fcs(path).to_numpy() @ MATRIX, ROWS, rtol=1e-5)
    assert_array_equal(read_fcs(path, compensation=False), ROWS)
    for source in (path, read_fcs(path), read_fcs(path, compensation=False)):
        write_fcs(tmp_path / "again.fcs", source)
        pd.testing.assert_frame_equal(read_fcs(tmp_path / "again.fcs"), read_fcs(path))


def test_compensated_export_is_left_alone(save):
    path = save(build({"SPILL": SPILL, "$P1N": "Comp-FL1", "$P2N": "Comp-FL2"}))
    assert_array_equal(read_fcs(path), ROWS)
    with pytest.warns(UserWarning, match="already compensated"):
        assert_array_equal(read_fcs(path, compensation=MATRIX), ROWS)


@pytest.mark.parametrize("spill", ["2,FL1,FL2,1,1,1,1", "2,FL1,FL9,1,0.2,0,1", "2,FL1,FL2,1,0"])
def test_unusable_matrix_is_reported(spill, save):
    with pytest.warns(UserWarning, match=r"tube\.fcs is left uncompensated"):
        assert_array_equal(read_fcs(save(build({"SPILL": spill}))), ROWS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spill", ["2,FL1,FL2,1,0,0,1", "2,FL1,FL2", "0"])
def test_placeholder_matrix_is_no_compensation(spill, save):
    assert read_fcs(save(build({"SPILL": spill}))).attrs["compensated"] is False


def test_labels_and_keywords_survive(save, tmp_path):
    path, copy = save(build({"$SRC": "a//b|c é", "$P1V": 500})), tmp_path / "copy.fcs"
    labels = ["CD4+/CD8-, $1|\\", "célula 細胞\n", None]
    write_fcs(copy, path, labels, [1, 1, 0], populations=["absent", labels[1]])
    assert list(stored_labels(find_data_set(copy, 0))) == labels
    text = flowio.FlowData(copy).text
    assert (text["src"], text["p1v"]) == ("a/b|c é", "500")
    assert json.loads(text["optimalflow_populations"]) == {
        "1": "absent",
        "2": labels[1],
        "3": labels[0],
    }
    write_fcs(path, copy, np.array([7, 7, 1]))
    assert list(read_fcs(path, raw=True)) == ["FL1", "FL2", "optimalflow_population"]
    assert list(stored_labels(find_data_set(path, 0))) == [7, 7, 1]


def test_wide_values_stay_exact(save, tmp_path):
    integers, copy = np.array(ROWS, "<u4") + 2**31 + 1, tmp_path / "copy.fcs"
    keywords = {"$P1B": 32, "$P2B": 32, "$P1R": 2**32, "$P2R": 2**32}
    write_fcs(copy, save(build(keywords, integers.tobytes())), list("abc"), [0, 0.5, 1])
    assert_array_equal(read_fcs(copy), integers)
    table = pd.DataFrame({"CD3, bright": [0.1, np.pi], "a|b": [-1e300, 1]})
    write_fcs(copy, table)
    pd.testing.assert_frame_equal(read_fcs(copy), table, check_exact=True)


def test_bad_writes_leave_nothing(save, tmp_path):
    path, copy = save(build()), tmp_path / "copy.fcs"
    with pytest.raises(ValueError, match="overwrite"):
        write_fcs(path, path)
    with pytest.raises(ValueError, match="3 cells but 2"):
        write_fcs(copy, path, ["a", "b"])
    with pytest.raises(ValueError, match="label"):
        write_fcs(copy, pd.DataFrame({"label": ["a"]}))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("error")
def test_instrument_files(shared, tmp_path):
    copy = tmp_path / "copy.fcs"
    for row in pd.read_csv(shared / "reference" / "fcs_expected.csv").itertuples():
        path = shared / "data" / "fcs" / row.file
        raw, table = read_fcs(path, raw=True), read_fcs(path)
        assert raw.shape == (row.events, row.channels)
        assert raw.to_numpy().mean() == pytest.approx(row.mean_stored_value, rel=1e-9)
        assert Preprocessor().fit_transform(table).std().max() < 4, row.file
        write_fcs(copy, path, ["a"] * len(raw), np.ones(len(raw)))
        assert_array_equal(flowio.FlowData(copy).as_array(preprocess=False)[:, :-2], raw)
        pd.testing.assert_frame_equal(read_fcs(copy), table, check_exact=True)
