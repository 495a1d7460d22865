"""Files as people save them, and files that have slipped."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ss3_model import default_parts, line_of, parameter, write_model

from hakesim.errors import InputError
from hakesim.importers.ss3.files import is_ss3_folder, read_folder
from hakesim.importers.ss3.files.data.file import read_data
from hakesim.importers.ss3.files.tokens import Tokens, as_number


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read_folder(write_model(tmp_path_factory.mktemp("plain")))


def numbers(files):
    lines = [each for block in files.control.in_order.values() for each in block]
    return files.data.ages.counts.tolist(), [(each.init, each.phase) for each in lines]


def reflowed(text):
    words = re.sub("#.*", "", text).split()
    return "\n".join(" ".join(words[n : n + 11]) for n in range(0, len(words), 11)).encode()


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").replace(" ", "\t").encode("utf-8-sig"),
        lambda text: re.sub(r"(?<=\d)  #", "#año ", text).replace("\n", "\r").encode("cp1252"),
        lambda text: text.encode("utf-16"),
        reflowed,
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_ways_of_saving(plain, tmp_path, save):
    for path in plain.folder.iterdir():
        (tmp_path / path.name.upper()).write_bytes(save(path.read_text()))
    assert is_ss3_folder(tmp_path) and is_ss3_folder(tmp_path / "STARTER.SS")
    assert not is_ss3_folder(tmp_path / "DATA.SS") and not is_ss3_folder(tmp_path / "absent")
    assert numbers(read_folder(tmp_path / "STARTER.SS")) == numbers(plain)


def test_forms_of_numbers():
    words = ["1e-007", "+.5", "2.", "1.5D2", "3,"]
    assert list(map(as_number, words)) == [1e-7, 0.5, 2, 150, 3]
    assert not any(as_number(word) >= 0 for word in ["nan", "inf", "1_0", "1,5", "1e999", "NA"])


def test_what_ss3_lets_pass_is_kept(tmp_path):
    indices = [[1900, 99, 0, 5, -1], [-2003, -7, -3, 5, 0.1], [2004, 1007, 3, 5, 0.1]]
    old_style = "0.05 0.8 0.25 0 -1 0.8 -3 0 0 0 0 0.5 0 0"
    fleets = ["1 -1 1 1 0 Trawl#1", "1 -1 1 1 0 2", "3 1 1 1 0 Survey"]
    write_model(tmp_path, indices=indices, female_mortality=old_style, fleets=fleets)
    files = read_folder(tmp_path)
    assert files.data.indices.drop(columns="line").to_numpy().tolist() == indices
    assert files.control.biology.sexes[0].natural_mortality[0].prior_type == 0
    assert [fleet.name for fleet in files.data.fleets.values()] == ["Trawl#1", "2", "Survey"]


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        ("sexes", 3, r"expected the number of sexes \(1 or 2 or -1\), but found '3'"),
        ("max_age", "twelve", "expected the oldest age"),
        ("steepness", parameter(0.2, 1, 0.8)[:-2], "holds 13 values where .* steepness takes 14"),
        ("steepness", parameter(1, 0.2, 0.8), "the lower bound of steepness, 1, is above"),
        ("q", parameter(-5, 5, 0, block=(2, 0)), "catchability of Survey asks for block design 2"),
        ("q_setup", [[2, 1, 0, 0, 0, 0]], "fleet 2 has a catchability, but no index"),
        ("size_patterns", [[40, 0, 0, 0]] * 3, "SS3 has no selectivity pattern 40"),
        ("growth_option", "1 1", "holds 2 values where the growth model takes 1"),
        ("cv_option", " ", "the option for variation in length seems to be missing"),
        ("mcmc_detail", 999, "ends with 999, which marks a model for SS3 3.24"),
        ("control_end", 0, r"expected the mark that ends the file \(999\)"),
    ],
)
def test_faults_name_their_line(tmp_path, part, value, message):
    file, line = line_of(write_model(tmp_path, **{part: value}), part)
    control = tmp_path / "control.ss"
    control.write_text(control.read_text().replace("cv_option", "CV_Growth_Pattern"))
    with pytest.raises(InputError, match=f"{file}, line {line}: {message}"):
        read_folder(tmp_path)


def test_a_fault_does_not_hide_what_is_unsupported(tmp_path):
    with pytest.raises(InputError, match=r"not supported:\n  data.ss, line \d+: 2 areas"):
        read_folder(write_model(tmp_path, areas=2, data_end=None))


def test_a_shift_that_ss3_would_read_through_is_noted(tmp_path):
    first, second, *others = default_parts()["data.ss"]["catches"]
    rows = [[*first, second[0]], second[1:], *others]
    (note,) = read_folder(write_model(tmp_path, catches=rows)).notes
    assert note.startswith(f"data.ss, line {line_of(tmp_path, 'catches')[1]}: a row of catches")


@given(st.data(), st.sampled_from(["drop", "add", "text", "cut"]))
def test_any_slip_in_a_row_is_found_at_its_line(plain, tmp_path_factory, data, slip):
    lines = [
        line.split("#")[0].split() for line in (plain.folder / "data.ss").read_text().split("\n")
    ]
    at = data.draw(st.sampled_from([n for n, words in enumerate(lines) if len(words) > 3]))
    column = data.draw(st.integers(1, len(lines[at]) - 2))
    if slip == "cut":
        lines[at:] = [lines[at][:column]]
    else:
        word = lines[at][column]
        lines[at][column : column + 1] = {"drop": [], "add": [word, "1"], "text": ["x"]}[slip]
    path = tmp_path_factory.getbasetemp() / "slipped.ss"
    path.write_text("\n".join(map(" ".join, lines)))
    with pytest.raises(InputError, match=f"slipped.ss, line {at + 1}: "):
        read_data(Tokens(path))
