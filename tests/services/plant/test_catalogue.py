"""Bearing catalogues as makers and spreadsheets write them."""

import pytest

from heavyspot.errors import InputError
from heavyspot_service.plant.catalogue import read_catalogue

# The Case Western Reserve University rig's 6205, whose published "rolling element" is 2 x BSF.
PUBLISHED = pytest.approx({"bpfo": 3.5848, "bpfi": 5.4152, "bsf": 2.3567, "ftf": 0.3983}, abs=2e-4)


@pytest.mark.parametrize(
    "content",
    [
        b'note,model,bpfo,bpfi,bsf,ftf\n"1"" bore,\nsealed",X 1,3.5848,5.4152,2.3567,0.3983',
        b"model,bpfo,bpfi,bsf,ftf\nX 1,3.5848,5.4152,2.3567,0.3983",
        b'Bearing No.,FTF,BSF,BPFO,BPFI,Price\r\n"X 1","0,3983",4.7135,3.5848,5.4152,12\r\n',
        "Lager ü\n\nMaker;Designation;BPFO;BPFI;2×BSF;FTF\nX;1;3,5848;5,4152;4,7135;0,3983".encode(
            "cp1252"
        ),
        "Model\tBalls\tBall dia (in)\tPitch dia (in)\nX 1\t9\t0.3126\t1.537".encode("utf-16"),
    ],
)
def test_each_form_gives_the_published_orders(content):
    assert read_catalogue(content).bearings["X 1"].model_dump() == PUBLISHED


def test_rows_that_make_no_bearing_are_named_and_left_out():
    rows = ["good,3.58,5.42", "hertz,105.9,160.5", "swapped,5.42,3.58", "words,many,5", "a,3,5"]
    read = read_catalogue("\n".join(["model,bpfo,bpfi", *rows, "a,4,5", "c,3,58,5,42"]).encode())
    assert list(read.bearings) == ["good"]
    causes = ["line 3 (hertz): BPFO and", "swap them", "no number", "listed twice", "decimal comma"]
    assert all(cause in line for cause, line in zip(causes, read.left_out, strict=True))


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04\xff", b"model,balls,ball,pitch\n1,9,8,39"])
def test_without_known_columns_it_says_which_it_needs(content):
    with pytest.raises(InputError, match="needs a header"):
        read_catalogue(content)
