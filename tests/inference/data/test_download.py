import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import spatialdde as sd
from spatialdde.inference.data import download, fetch
from spatialdde.inference.data.observations import read_observations

TABLE = b"t,u\n1,2\n3,4\n"
NO_LENGTH = {"Content-Length": None}


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.server.paths.append(self.path)
        status, body, headers = self.server.answer
        if self.path == "/moved.csv":
            status, body, headers = 200, TABLE, {}
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "cache_folder", lambda purpose: tmp_path / "cache" / purpose)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = HTTPServer(("127.0.0.1", 0), Publisher)
    server.requests, server.paths, server.answer = 0, [], (200, TABLE, None)
    server.url = f"http://127.0.0.1:{server.server_port}/v1/counts.csv?raw=1"
    server.case = sd.load({"model": {"reaction": {"u": 1}}, "time": {"end": 5}, "data": {"url": server.url}})
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def values(case, data=None):
    return read_observations(case, data)["u"].values.tolist()


def test_a_file_is_downloaded_once_for_each_address(server):
    assert values(server.case) == [2, 4]
    server.answer = (200, b"t,u\n1,9\n", None)
    assert (values(server.case), server.requests) == ([2, 4], 1)
    assert values(server.case.set({"data.url": server.url.replace("v1", "v2")})) == [9]


def test_a_local_file_spares_the_download(server, tmp_path):
    own = tmp_path / "own.csv"
    own.write_text("t,u\n1,7\n")
    assert values(server.case, own) == values(server.case.set({"data.file": str(own)})) == [7]
    assert server.requests == 0


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((404, b"gone", None), "Not Found"),
        ((202, TABLE, None), "202 Accepted"),
        ((200, TABLE[:8], {"Content-Length": len(TABLE)}), "ended early"),
        ((200, TABLE[:-1], NO_LENGTH), "ends within a line"),
        ((200, gzip.compress(TABLE)[:-9], NO_LENGTH), "ended early"),
        ((200, gzip.compress(TABLE * 10), None), "more than 100 bytes"),
        ((200, b"\xef\xbb\xbf\n<!-- a, b -->\n<div>1, 2</div>\n", None), "a web page"),
        ((200, b'{"error": "busy",\n"wait": 5}', None), "or a message"),
        ((200, b"Too many requests", None), "no table"),
        ((200, b"version https://git-lfs\noid sha256:4d7a\nsize 12345\n", None), "no table"),
        ((302, b"", {"Location": "ftp://127.0.0.1:9/counts.csv"}), "no http or https address"),
        ((200, b"<!DOCTYPE html><p>Log in</p>", None), "a web page"),
        ((200, TABLE * 10, None), "more than 100 bytes"),
    ],
)
def test_a_failed_download_is_not_cached(server, monkeypatch, answer, cause):
    monkeypatch.setattr(fetch, "LARGEST", 100)
    server.answer = answer
    with pytest.raises(sd.InputError, match=f"{cause}.*Get the file counts.csv.*--data FILE"):
        values(server.case)
    server.answer = (200, TABLE, None)
    assert values(server.case) == [2, 4]


def test_offline_the_message_says_which_file_to_get(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(sd.InputError, match=r"Get the file counts\.csv") as caught:
        values(server.case)
    assert server.url in str(caught.value)


@pytest.mark.parametrize(
    "answer",
    [
        (200, gzip.compress(TABLE), {"Content-Encoding": "gzip"} | NO_LENGTH),
        (200, gzip.compress(TABLE), None),
        (302, b"", {"Location": "/moved.csv"}),
    ],
)
def test_a_packed_or_moved_file_is_kept(server, answer, capsys):
    server.answer = answer
    assert values(server.case) == [2, 4]
    assert "Asking 127.0.0.1 for counts.csv" in capsys.readouterr().err
    server.answer = (404, b"", None)
    assert (values(server.case), capsys.readouterr().err) == ([2, 4], "")


def test_a_reply_of_unknown_length_is_kept_for_good_only_once_it_is_confirmed(server):
    server.answer = (200, TABLE[:8], NO_LENGTH)
    with pytest.warns(sd.RunWarning, match="no length"):
        assert values(server.case) == [2]
    server.answer = (503, b"", None)
    with pytest.warns(sd.RunWarning, match="unconfirmed"):
        assert values(server.case) == [2]
    server.answer = (200, TABLE, NO_LENGTH)
    assert ([values(server.case) for _ in range(3)], server.requests) == ([[2, 4]] * 3, 4)


def test_a_bad_copy_of_an_earlier_version_is_replaced(server):
    path = download.cached_path(server.url, "counts.csv")
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(TABLE))
    assert values(server.case) == [2, 4]


def test_a_checksum(server):
    values(server.case)
    other = b"t,u\n1,9"
    pinned = server.case.set({"data.sha256": hashlib.sha256(other).hexdigest().upper()})
    with pytest.raises(sd.InputError, match=f"its sha256 is {hashlib.sha256(TABLE).hexdigest()}"):
        values(pinned)
    server.answer = (200, other, NO_LENGTH)
    assert (values(pinned), values(pinned), server.requests) == ([9], [9], 3)


def test_spaces_and_accents_in_an_address(server):
    assert values(server.case.set({"data.url": server.url.replace("counts", "décès du%20jour")})) == [2, 4]
    assert server.paths == ["/v1/d%C3%A9c%C3%A8s%20du%20jour.csv?raw=1"]


def test_a_report_downloads_only_by_the_command_that_it_suggests(server, cli):
    sd.report(sd.solve(server.case, "runs/one"), figures="none")  # an old Matplotlib warns as it is imported
    (line,) = cli("report", "runs/one", "--figures", "none").err.splitlines()
    page = Path("runs/one/report.html")
    assert (server.requests, "http" in line, 'class="alert mild"' in page.read_text("utf-8")) == (
        0,
        False,
        False,
    )
    assert "spatialdde report runs/one --download" in page.read_text("utf-8")
    assert cli(*line[line.index("report ") :].split()).code == 0
    assert cli("report", "runs/one", "--figures", "none").err == ""
    assert (server.requests, "--download" in page.read_text("utf-8")) == (1, False)
