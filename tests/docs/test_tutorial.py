"""The tutorial, followed as it is written. Only the ports and the spool's place are changed."""

import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack, chdir, redirect_stdout
from functools import partial
from pathlib import Path
from unittest.mock import patch

from heavyspot_service.cli.main import main
from tests.servers import HEAVYSPOT, Served, free_port, process, wait_for

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "tutorial.md").read_text(encoding="utf-8")
PROGRAMS = {"heavyspot": HEAVYSPOT, "cp": ["cp"]}
STEP = re.compile(
    r"^\$ (?P<command>.+)\n(?P<answer>(?:[^$`\n].*\n)*)"
    r"|Drop in `(?P<file>.+?)`, name the machine `(?P<name>.+?)`"
    r"|^> (?P<verdict>.+)",
    re.MULTILINE,
)


class Reader:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.service = folder, stack, None
        self.options = {
            "cwd": folder,
            "env": os.environ | {"XDG_STATE_HOME": str(folder), "PYTHONUNBUFFERED": "1"},
            "stdout": subprocess.PIPE,
            "encoding": "utf-8",
        }

    def type(self, line):
        """Return what the command prints."""
        program, *words = shlex.split(line)
        if program == "python":
            return self._here(words, partial(runpy.run_path, words[0], run_name="__main__"))
        if words[0] in ("analyze", "balance"):
            return self._here([program, *words], main)
        command = [*PROGRAMS[program], *words]
        if words[0] == "serve":
            return self._serve(command)
        if words[0] == "edge":
            command += ["--broker", self.service.broker]
        return subprocess.run(command, check=True, timeout=120, **self.options).stdout

    def _here(self, argv, run):
        """A process of its own would spend a second on its imports."""
        with chdir(self.folder), patch("sys.argv", argv), redirect_stdout(io.StringIO()) as printed:
            try:
                run()
            except SystemExit as ended:
                if ended.code:
                    raise
        return printed.getvalue()

    def _serve(self, command):
        http_port, mqtt_port = free_port(), free_port()
        command += ["--http", http_port, "--mqtt-listen", mqtt_port]
        child = self.stack.enter_context(process(command, **self.options))
        self.service = Served(child, http_port, mqtt_port)
        self.stack.enter_context(self.service.http)
        wait_for(self.service.healthy)
        return child.stdout.readline() + child.stdout.readline()

    def drop_in(self, file, name):
        self.service.http.post(
            "/api/v1/machine-from-recording",
            params={"file": file, "name": name, "keep": True, "by": "Reader"},
            content=(self.folder / file).read_bytes(),
            timeout=120,
        ).raise_for_status()

    def sees(self, verdict):
        return any(
            line["brief"] and line["brief"]["summary"].startswith(verdict)
            for line in self.service.get("machines")
        )


def test_the_answers_are_those_that_the_page_quotes(tmp_path):
    steps = list(STEP.finditer(PAGE))
    assert sum(bool(step["command"]) for step in steps) == PAGE.count("\n$ ") > 0
    assert any(step["file"] for step in steps)
    with ExitStack() as stack:
        reader = Reader(shutil.copytree(DOCS / "tutorial", tmp_path / "fan"), stack)
        for step in steps:
            if step["command"]:
                printed = reader.type(step["command"])
                for line in step["answer"].splitlines():
                    assert line in printed, step["command"]
            elif step["file"]:
                reader.drop_in(step["file"], step["name"])
            else:
                wait_for(partial(reader.sees, step["verdict"]))
