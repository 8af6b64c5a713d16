import pytest

from heavyspot.errors import InputError
from heavyspot.machine.grades import MACHINE_TYPES_MM_S, gost_class, grade_mm_s


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("G6.3", 6.3),
        (" g 2,5 ", 2.5),
        (16, 16),
        ("4 mm/s", 4),
        ("Fans", 6.3),
        ("machine-tool drive", 2.5),
        ("car_wheel", 40),
        ("class 0", 0.16),
        ("GOST 4", 6.3),
        ("gost class 11", 4000),
        ("class 12", 10_000),
    ],
)
def test_spellings(text, value):
    assert grade_mm_s(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        "G",
        "G0",
        "-6.3",
        "G-6.3",
        "nan",
        "inf",
        "G1e99",
        "G63000",
        "class 13",
        "G1,600",
        True,
        [1],
    ],
)
def test_nonsense_is_refused(text):
    with pytest.raises(InputError):
        grade_mm_s(text)


def test_a_type_with_several_grades_is_not_guessed():
    with pytest.raises(InputError, match="large motor"):
        grade_mm_s("motor")


def test_each_usual_grade_tops_a_gost_class():
    assert [gost_class(grade) for grade in sorted(set(MACHINE_TYPES_MM_S.values()))] == [
        *range(1, 12)
    ]
