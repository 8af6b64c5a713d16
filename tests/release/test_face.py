"""A program written against the release still finds all that it used. Additions pass."""

import json
from contextlib import suppress

import pytest

from tests.release import face, kept
from tests.servers import wait_for

RELEASED = json.loads((kept.RELEASE / "face.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with kept.released_service(tmp_path_factory.mktemp("face")) as running:
        yield running


def at_last(part, look):
    """Return what stays missing of something that the service does in the background."""
    with suppress(AssertionError):
        wait_for(lambda: not face.broken(RELEASED[part], look()), timeout_s=40)
    return face.broken(RELEASED[part], look())


def test_python_names_parameters_and_fields():
    assert face.broken(RELEASED["python"], face.python()) == []


def test_commands_and_flags(cli):
    assert face.broken(RELEASED["commands"], face.commands(cli)) == []


def test_what_commands_print_as_json(cli, tmp_path):
    assert face.broken(RELEASED["calculations"], face.calculations(cli, tmp_path)) == []


def test_routes_and_what_they_take(service):
    assert face.broken(RELEASED["routes"], face.routes(service)) == []


def test_answers_messages_metrics_and_points(service, cli):
    assert face.broken(RELEASED["answers"], face.answers(service, cli)) == []
    assert at_last("metrics", lambda: face.metrics(service)) == []
    assert at_last("points", lambda: face.points(service)) == []


@pytest.mark.parametrize(
    ("today", "problems"),
    [
        ({"f": {"a!", "b", "c"}, "g": {"d!"}}, []),
        ({"f": {"a", "b"}}, []),
        ({}, ["f: is gone"]),
        ({"f": {"a!"}}, ["f: b is gone"]),
        ({"f": {"a!", "b!"}}, ["f: b is now required"]),
        ({"f": {"a!", "b", "c!"}}, ["f: c is now required"]),
    ],
)
def test_only_a_removal_or_a_new_demand_counts(today, problems):
    assert face.broken({"f": ["a!", "b"]}, today) == problems
