"""Positions as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oatbench.files.positions import read_positions

EXPECTED = np.array([(12.5, -3, 0.25), (-7.125, 40, 1), (0, 0.5, -9), (3, 2, 1.5)]) * 1e-3
BODY = "12.5,-3,0.25\n-7.125,40,1\n0,0.5,-9\n3,2,1.5\n"
GERMAN = BODY.replace(",", ";").replace(".", ",")
NUMBERED = "".join(f"{i},{line}\n" for i, line in enumerate(BODY.split()))


def read(folder, content, unit=None):
    path = folder / "positions.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_positions(path, unit)[0]


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        GERMAN,
        BODY.replace(",", "\t"),
        GERMAN.replace(";", "  "),
        "X,Y,Z\r\n" + BODY.replace("\n", "\r\n\r\n"),
        'sep=;\nScan 3 of 2026;;\n;;\n"x";"y";"z"\n' + GERMAN + ";;\n",
        ("x,y,z\n" + BODY).encode("utf-8-sig"),
        ("x;y;z\n" + GERMAN).encode("utf-16"),
        BODY.encode("utf-16-le"),
        BODY.replace("-", "−").replace("\n", ",\r"),
        "# exported positions\n" + BODY + "# end\n",
        "channel,x,y,z\n" + NUMBERED,
        ",x,y,z\n" + NUMBERED,
        NUMBERED,
        "z,y,x\n" + "\n".join(",".join(line.split(",")[::-1]) for line in BODY.split()),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.split()),
    ],
)
def test_every_spelling_reads_like_a_clean_file(tmp_path, content):
    assert np.allclose(read(tmp_path, content, "mm").positions, EXPECTED)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("x_mm,y_mm,z_mm", 1),
        ("X [mm], Y [mm], Z [mm]", 1),
        ("# x (cm),y (cm),z (cm)", 10),
        ("posX/µm,posY/µm,posZ/µm", 1e-3),
        ("X [µM],Y [µM],Z [µM]".upper(), 1e-3),
        ("x,y,z\nmm,mm,mm", 1),
        ("x in millimetres,y in millimetres,z in millimetres", 1),
    ],
)
def test_units_in_the_header_are_honoured(tmp_path, header, scale):
    assert np.allclose(read(tmp_path, f"{header}\n{BODY}").positions, EXPECTED * scale)


def test_a_legacy_code_page_two_named_columns_and_normals(tmp_path):
    assert read(tmp_path, "x (µm);z (µm)\n1,5;2\n".encode("cp1252")).positions[0] == pytest.approx([1.5e-6, 0, 2e-6])
    assert read(tmp_path, "x,y,z,nx,ny,nz\n0,0,0.01,0,0,-2\n").normals[0] == pytest.approx([0, 0, -1])


@pytest.mark.parametrize(
    ("content", "unit", "words"),
    [
        (BODY, None, "--positions-unit mm"),
        ("x_cm,y_cm,z_cm\n" + BODY, "mm", "make them agree"),
        ("x [in],y [in],z [in]\n" + BODY, "mm", "unclear"),
        ("r,theta,phi\n" + BODY, "mm", "header line"),
        (BODY + "1,2\n", "mm", "line 5, column 3"),
        (BODY + "1,NaN,3\n", "mm", "line 5, column 2"),
        ("x,y,z\nn/a,n/a,n/a\n" + BODY, "mm", "line 2"),
        ("x,y,z\n1,5,2,5,3,5\n", "mm", "semicolons"),
        ("1.234,5;2;3\n4;5;6\n", "mm", "plain number"),
        ("1,5;2.5;3\n4;5;6\n", "mm", "one decimal mark"),
        ("1,234;2,500;300\n", "um", "thousands"),
        ("1,5,6\n2,7,8\n3,9,9\n", "mm", "row number"),
        ("id,x,y,z\n2,1,1,1\n1,2,2,2\n", "mm", "do not rise"),
        ("id,x,y,z\n" + NUMBERED + "Total,8.375,39.5,-6.25\n", "mm", "line 6 is a summary"),
        (BODY + "#DIV/0!,1,2\n", "mm", "line 5, column 1"),
        ("x,y,z\n", "mm", "no line"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\1", "mm", "neither text"),
        (b"", "mm", "empty"),
    ],
)
def test_unclear_tables_are_refused_with_the_cause(tmp_path, content, unit, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, content, unit)


@given(
    st.integers(0, 999), st.sampled_from([",", ";", "\t", " "]), st.sampled_from(["%.9e", "%.12f", "%r"]), st.booleans()
)
def test_random_tables_survive_a_round_trip(tmp_path_factory, seed, delimiter, style, comma):
    points = np.random.default_rng(seed).normal(0, 0.03, (1 + seed % 7, 3))
    text = "\n".join(delimiter.join(style % value for value in row) for row in points.tolist())
    text = text.replace(".", ",") if comma and delimiter != "," else text
    assert np.allclose(read(tmp_path_factory.mktemp("table"), text).positions, points, rtol=0, atol=1e-10)


def test_arrays_either_way_round_and_with_two_columns(tmp_path):
    for array, expected in ((EXPECTED.T, EXPECTED), (EXPECTED[:, :2], EXPECTED * (1, 1, 0))):
        np.save(tmp_path / "p.npy", array)
        assert np.allclose(read_positions(tmp_path / "p.npy")[0].positions, expected)
