import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from sc_sbm.datasets import _fetch

CONTENT = b"cells" * 1000
FILE = _fetch.DataFile("study/a.csv", "owner/repo/abc", "data/b.csv", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.body = [], 200, CONTENT
        monkeypatch.setattr(_fetch, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SC_SBM_DATA", str(tmp_path / "mine"))
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_a_file_is_downloaded_once_and_again_if_damaged(server, tmp_path):
    (path,) = _fetch.fetch(FILE)
    assert _fetch.fetch(FILE) == [path] == [tmp_path / "cache/study/a.csv"]
    assert server.asked == ["/owner/repo/abc/data/b.csv"]
    path.write_bytes(b"damaged")
    assert _fetch.fetch(FILE)[0].read_bytes() == CONTENT
    assert not (tmp_path / "mine").exists()


@pytest.mark.parametrize(
    ("status", "body", "error"),
    [
        (200, CONTENT.upper(), ValueError),
        (200, CONTENT[:2000], (FileNotFoundError, ValueError)),  # older urllib3 leaves it to the checksum
        (404, CONTENT, FileNotFoundError),
    ],
    ids=["wrong", "broken", "absent"],
)
def test_a_bad_download_leaves_no_file(server, tmp_path, status, body, error):
    server.status, server.body = status, body
    with pytest.raises(error, match="SC_SBM_DATA") as caught:
        _fetch.fetch(FILE)
    assert str(tmp_path / "mine/study/a.csv") in str(caught.value)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.status, server.body = 200, CONTENT
    assert _fetch.fetch(FILE)[0].read_bytes() == CONTENT


def test_the_users_file_is_checked_and_never_replaced(server, tmp_path):
    path = tmp_path / "mine/study/a.csv"
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    assert _fetch.fetch(FILE) == [path]
    path.write_bytes(b"edited")
    with pytest.raises(ValueError, match=r"damaged.*checksum"):
        _fetch.fetch(FILE)
    assert path.read_bytes() == b"edited"
    assert not server.asked
