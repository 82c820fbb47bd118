import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import spatialdde as sd
from spatialdde.inference import download
from spatialdde.inference.observations import read_observations

TABLE = b"t,u\n1,2\n3,4\n"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        status, body, length = self.server.answer
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "cache_folder", lambda purpose: tmp_path / "cache" / purpose)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = HTTPServer(("127.0.0.1", 0), Publisher)
    server.requests, server.answer = 0, (200, TABLE, None)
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
        ((200, TABLE[:8], len(TABLE)), "ended early"),
        ((200, b"<!DOCTYPE html><p>Log in</p>", None), "a web page"),
        ((200, TABLE * 10, None), "more than 100 bytes"),
    ],
)
def test_a_failed_download_is_not_cached(server, monkeypatch, answer, cause):
    monkeypatch.setattr(download, "LARGEST", 100)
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
