import email.utils
import hashlib
import io
import json
import shutil
import socket
import ssl
import subprocess
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.sbml.sources import _fetch
from sbmlosc.sbml.sources._examples import example_path
from sbmlosc.sbml.sources._fetch import fetch, is_biomodels_id
from sbmlosc.sbml.sources._source import read_source

ID = "BIOMD0000000012"
LISTING = f"/model/files/{ID}?format=json"
ENTRY = f"/{ID}?format=json"
ARCHIVE = f"/model/download/{ID}"
FILE = f"{ARCHIVE}?filename=a%20%26%20%C3%A9.xml"
MODEL = example_path("decay").read_bytes()
PAGE = b"<!DOCTYPE html><html><title>Maintenance</title></html>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        answer = self.server.routes.get(self.path, (404, {}, PAGE))
        status, headers, body = answer.pop(0) if isinstance(answer, list) else answer
        if status is None:
            return  # The connection closes with no answer.
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        piece = len(body) // headers.get("Pieces", 1) + 1
        for start in range(0, len(body), piece):
            threading.Event().wait(0.1 * bool(start))
            self.wfile.write(body[start : start + piece])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A stand-in for BioModels on loopback, which every test here has as its base."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        listing = json.dumps({"main": [{"name": "a & é.xml"}], "additional": [{"name": "b.xml"}]})
        server.routes = {LISTING: (200, {}, listing.encode()), FILE: (200, {}, MODEL)}
        server.requests, server.waits = [], []
        monkeypatch.setattr(_fetch.time, "sleep", server.waits.append)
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
    assert server.requests == [ENTRY, LISTING, FILE]


def test_redirects_are_followed(server):
    server.routes |= {FILE: (302, {"Location": "/moved"}, b""), "/moved": (200, {}, MODEL)}
    assert fetch(ID).read_bytes() == MODEL


def test_a_redirect_cannot_lead_to_a_file(server):
    server.routes[FILE] = (302, {"Location": example_path("decay").as_uri()}, b"")
    with pytest.raises(ReadError, match="HTTP 302"):
        fetch(ID)


@pytest.mark.parametrize(
    "listing", [(200, PAGE), (200, b'{"main": []}'), (200, b"[]"), (500, PAGE), (403, b"")]
)
def test_the_archive_serves_when_the_listing_does_not(server, listing):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("model.xml", MODEL)
    server.routes |= {LISTING: (listing[0], {}, listing[1]), ARCHIVE: (200, {}, buffer.getvalue())}
    assert 'id="decay"' in read_source(ID).text
    assert fetch(ID).suffix == ".omex"


@pytest.mark.parametrize(
    ("path", "answer", "message"),
    [
        *((LISTING, (code, {}, b""), f"no public entry.*{code}") for code in (400, 404)),
        (LISTING, (403, {}, b""), "refused access.*403"),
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


def test_a_silent_server_times_out(server):
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ReadError, match="within"):
        fetch(ID, base_url=f"http://127.0.0.1:{silent.getsockname()[1]}", timeout=0.1)
    assert server.waits == [1, 2, 4]


def test_a_broken_connection_is_tried_again(server):
    cut = (200, {"Content-Length": 10**5}, MODEL)
    server.routes[FILE] = [(None, {}, b""), cut, (200, {}, MODEL)]
    assert fetch(ID).read_bytes() == MODEL and server.waits == [1, 2]


@pytest.mark.parametrize("kind", ["sha256", "sha1", "md5"])
def test_the_listed_checksum_must_hold(server, tmp_path, kind):
    main = {"name": "a & é.xml", f"{kind}sum": hashlib.new(kind, MODEL).hexdigest().upper()}
    server.routes[LISTING] = (200, {}, json.dumps({"main": [main]}).encode())
    server.routes[FILE] = (200, {}, MODEL.replace(b"50", b"51"))
    with pytest.raises(ReadError, match=f"{kind} checksum"):
        fetch(ID)
    assert not list(tmp_path.rglob("*.*"))
    server.routes[FILE] = (200, {}, MODEL)
    assert fetch(ID).read_bytes() == MODEL


def test_a_revision_is_recorded_and_can_be_asked_for(server):
    history = {"history": {"revisions": [{"version": 2}, {"version": 10}]}}
    server.routes[ENTRY] = (200, {}, json.dumps(history).encode())
    for revision, start in ((".2", b"52"), (".10", b"60")):
        server.routes[LISTING.replace(ID, ID + revision)] = server.routes[LISTING]
        server.routes[FILE.replace(ID, ID + revision)] = (
            200,
            {},
            MODEL.replace(b'"50"', b'"%s"' % start),
        )
    for asked, revision, start in ((ID, ".10", "60"), (f"{ID}.2", ".2", "52"), (ID, ".10", "60")):
        source = read_source(asked)
        assert f'"{start}"' in source.text and source.name == asked
        assert f"revision {ID}{revision} " in str(*source.notes)
    server.routes.clear()
    assert fetch(f"{ID}.10").read_bytes() == fetch(ID).read_bytes()
    with pytest.raises(ReadError, match="no public entry"):
        fetch(f"{ID}.3")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_bad_certificate_is_not_blamed_on_the_network(server, tmp_path):
    own = str(tmp_path / "own.pem")
    line = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run([*line.split(), "-keyout", own, "-out", own], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(own)
    with HTTPServer(("127.0.0.1", 0), Handler) as secure:
        secure.socket = context.wrap_socket(secure.socket, server_side=True)
        threading.Thread(target=secure.handle_request, daemon=True).start()
        with pytest.raises(ReadError, match=r"certificate could not be verified \(self.signed"):
            fetch(ID, base_url=f"https://127.0.0.1:{secure.server_port}")


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "biomodels").write_text("in the way")
    with pytest.raises(ReadError, match="SBMLOSC_CACHE"):
        fetch(ID)


def test_a_busy_server_is_asked_again_when_it_says(server):
    soon = email.utils.formatdate(time.time() + 60, usegmt=True)
    busy = [(429, {"Retry-After": 7}, b""), (502, {}, b""), (503, {"Retry-After": soon}, b"")]
    server.routes[FILE] = [*busy, (200, {}, MODEL)]
    assert fetch(ID).read_bytes() == MODEL
    assert server.waits == [7, 2, pytest.approx(60, abs=20)]


def test_a_long_wait_is_left_to_the_user(server):
    server.routes[LISTING] = (429, {"Retry-After": 3600}, b"")
    with pytest.raises(ReadError, match="Try again in 3600 s"):
        fetch(ID)
    assert server.requests == [ENTRY, LISTING] and not server.waits


def test_a_slow_download_is_no_silence(server):
    server.routes[FILE] = (200, {"Pieces": 25}, MODEL)
    assert fetch(ID, timeout=2).read_bytes() == MODEL
