"""Results to draw, and headless Chromium on local files, driven through its DevTools pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from problems import make, sird

import spatialdde as sd
from spatialdde.results.record import Record

FLAGS = (
    "--headless --disable-gpu --disable-3d-apis --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1280,900"
)


class Browser:
    def __init__(self, program, profile):
        (commands, self._commands), (self._answers, answers) = os.pipe(), os.pipe()
        flags = [
            *FLAGS.split(),
            f"--user-data-dir={profile}",
            *["--no-sandbox"] * (os.geteuid() == 0),
            "about:blank",
        ]
        # Chromium reads from descriptor 3 and writes to 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags],
            stdin=commands,
            stdout=answers,
        )
        os.close(commands)
        os.close(answers)
        self._unread, self._count, self._session, self.events = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._count:
            self.events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._answers], [], [], 60)[0], "Chromium does not answer"
            more = os.read(self._answers, 2**20)
            assert more, "Chromium has stopped"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, script):
        deadline = time.monotonic() + 60
        while not self.value(script):
            assert time.monotonic() < deadline, f"never true: {script}"
            time.sleep(0.02)

    def open(self, page):
        """Fails if the page's script does, or if the page asks for anything but itself."""
        self.value("document.body.dataset.ready = ''")
        self.events.clear()
        self.send("Page.navigate", url=page.resolve().as_uri())
        self.wait_for("document.body?.dataset.ready")
        assert self.value("document.body.dataset.ready") == "yes", self.text("#fault")
        asked = {event["params"]["request"]["url"] for event in self._seen("Network.requestWillBeSent")}
        assert asked - {"data:,"} == {page.resolve().as_uri()}
        assert not self.errors

    @property
    def errors(self):
        logged = [
            each for each in self._seen("Log.entryAdded") if each["params"]["entry"]["level"] == "error"
        ]
        return self._seen("Runtime.exceptionThrown") + logged

    def _seen(self, method):
        return [event for event in self.events if event.get("method") == method]

    def text(self, selector="body"):
        return self.value(f"document.querySelector({selector!r}).innerText")

    def count(self, selector):
        return self.value(f"document.querySelectorAll({selector!r}).length")

    def point_at(self, selector, across=0.5, down=0.5):
        self.value(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        box = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + across * box["width"], "y": box["y"] + down * box["height"]}
        self.send("Input.dispatchMouseEvent", type="mouseMoved", **place)
        return place

    def click(self, selector, across=0.5):
        place = self.point_at(selector, across)
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def picture(self, selector="#map"):
        """A canvas, as PNG."""
        return base64.b64decode(self.value(f"document.querySelector({selector!r}).toDataURL()").split(",")[1])

    def close(self):
        os.close(self._commands)  # at which Chromium ends
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
        os.close(self._answers)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or os.name != "posix":
        pytest.skip("needs Chromium on PATH, on Linux or macOS")
    browser = Browser(program, tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture(scope="session")
def invent():
    """A result whose fields are formulas of (t, x, y), so that what a picture must show is known."""

    def result(fields, mesh=None, *, times=range(11), status="done", **tables):
        tables = {"model": {"reaction": dict.fromkeys(fields, "0")}, "mesh": mesh} | tables
        case = sd.load(
            tables | {"time": {"end": max(times, default=0) or 1, "step": 1} | tables.get("time", {})}
        )
        place = case.mesh.points.T if case.mesh else np.zeros((1, 1))
        states = [np.array([field(t, *place) + 0.0 * place[0] for field in fields.values()]) for t in times]
        record = Record(len(fields), case.mesh)
        for t, state in zip(times, states, strict=True):
            record.add(np.array([t], float), state[None])
        summary = {"format": 1, "version": sd.__version__, "status": status, "warnings": []}
        return sd.Result(case, record.times, record.sums, summary, states)

    return result


@pytest.fixture(scope="session")
def halves():
    """The rectangle [0, 2] x [0, 1], as the regions west and east."""
    mesh = make("0", mesh={"rectangle": [[0, 0], [2, 1]], "cells": [20, 10]}, step=1).mesh
    west = mesh.points[mesh.cells, 0].mean(axis=1) < 1
    return replace(mesh, regions={"west": np.flatnonzero(west), "east": np.flatnonzero(~west)}, unit="km")


@pytest.fixture(scope="session")
def outbreak(tmp_path_factory):
    """The folder of a real run, which no test may change."""
    folder = tmp_path_factory.mktemp("outbreak")
    sd.solve(sird(time__start_date="2020-02-27", output={"units": {"i": "people", "x": "km"}}), folder)
    return folder
