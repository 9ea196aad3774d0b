import io
import json
import socket
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.sbml._examples import example_path
from sbmlosc.sbml._fetch import fetch, is_biomodels_id
from sbmlosc.sbml._source import read_source

ID = "BIOMD0000000012"
LISTING = f"/model/files/{ID}?format=json"
ARCHIVE = f"/model/download/{ID}"
FILE = f"{ARCHIVE}?filename=a%20%26%20%C3%A9.xml"
MODEL = example_path("decay").read_bytes()
PAGE = b"<!DOCTYPE html><html><title>Maintenance</title></html>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, headers, body = self.server.routes.get(self.path, (404, {}, PAGE))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A stand-in for BioModels on loopback, which every test here has as its base."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        listing = json.dumps({"main": [{"name": "a & é.xml"}], "additional": [{"name": "b.xml"}]})
        server.routes = {LISTING: (200, {}, listing.encode()), FILE: (200, {}, MODEL)}
        server.requests = []
        monkeypatch.setenv("SBMLOSC_BIOMODELS_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("SBMLOSC_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "*")
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_ids():
    assert all(map(is_biomodels_id, [ID, ID.lower(), "MODEL1234567890"]))
    assert not any(map(is_biomodels_id, ["BIOMD12", f"{ID}.xml", f"../{ID}", ""]))
    with pytest.raises(UsageError, match="not a BioModels id"):
        fetch("BIOMD12")


def test_an_entry_is_downloaded_once(server, tmp_path):
    path = fetch(ID.lower())
    assert path == fetch(ID) == tmp_path / "biomodels" / f"{ID}.xml"
    assert path.read_bytes() == MODEL
    assert read_source(ID).name == ID
    assert server.requests == [LISTING, FILE]


def test_redirects_are_followed(server):
    server.routes |= {FILE: (302, {"Location": "/moved"}, b""), "/moved": (200, {}, MODEL)}
    assert fetch(ID).read_bytes() == MODEL


def test_a_redirect_cannot_lead_to_a_file(server):
    server.routes[FILE] = (302, {"Location": example_path("decay").as_uri()}, b"")
    with pytest.raises(ReadError, match="HTTP 302"):
        fetch(ID)


@pytest.mark.parametrize("listing", [PAGE, b'{"main": []}', b"[]"])
def test_the_archive_serves_when_the_listing_does_not(server, listing):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("model.xml", MODEL)
    server.routes |= {LISTING: (200, {}, listing), ARCHIVE: (200, {}, buffer.getvalue())}
    assert 'id="decay"' in read_source(ID).text
    assert fetch(ID).suffix == ".omex"


@pytest.mark.parametrize(
    ("path", "answer", "message"),
    [
        *((LISTING, (code, {}, b""), f"no public entry.*{code}") for code in (400, 403, 404)),
        (FILE, (503, {}, PAGE), "HTTP 503"),
        (FILE, (200, {}, PAGE), "HTML page"),
        (FILE, (200, {}, MODEL[:500]), "truncated"),
        (FILE, (200, {"Content-Length": 10**5}, MODEL), "connection broke"),
        (FILE, (302, {"Location": FILE}, b""), "HTTP 302"),
    ],
)
def test_a_failure_caches_nothing(server, tmp_path, path, answer, message):
    server.routes[path] = answer
    with pytest.raises(ReadError, match=f"{message}.*by hand"):
        fetch(ID)
    assert not list(tmp_path.rglob("*.*"))


def test_offline():
    with socket.create_server(("127.0.0.1", 0)) as released:
        base = f"http://127.0.0.1:{released.getsockname()[1]}"
    with pytest.raises(ReadError, match=f"offline.*{base}/{ID}"):
        fetch(ID, base_url=base)


def test_a_silent_server_times_out():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ReadError, match="within"):
        fetch(ID, base_url=f"http://127.0.0.1:{silent.getsockname()[1]}", timeout=0.1)


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "biomodels").write_text("in the way")
    with pytest.raises(ReadError, match="SBMLOSC_CACHE"):
        fetch(ID)
