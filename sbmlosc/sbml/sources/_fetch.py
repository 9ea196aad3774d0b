"""BioModels entries by id, downloaded once into the user's cache."""

import contextlib
import email.utils
import hashlib
import http.client
import json
import os
import re
import ssl
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sbmlosc.base import _text
from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.base._notes import Note
from sbmlosc.base._storage import cache_folder, write_atomically
from sbmlosc.base._version import __version__
from sbmlosc.sbml.sources._unpack import is_archive, unpack

DEFAULT_BASE_URL = "https://www.biomodels.org"

_ID = re.compile(r"(?ai)((BIOMD|MODEL)\d{10}|BMID\d{12})(\.[1-9]\d{0,3})?")
_WRONG_ANSWERS = (urllib.error.HTTPError, http.client.IncompleteRead, ReadError)
_PASSING = (TimeoutError, ConnectionResetError, ConnectionAbortedError, http.client.IncompleteRead)
_TOO_MANY = 429
# Seconds between the attempts, and the most that a server may ask for instead.
_PAUSES, _LONGEST_WAIT = (1.0, 2.0, 4.0), 120.0
_MALFORMED = (ValueError, KeyError, TypeError, RecursionError)


class _Busy(Exception):
    """The server has asked to be left alone."""


def is_biomodels_id(text: str) -> bool:
    return _ID.fullmatch(text.strip()) is not None


def fetch(model_id: str, *, base_url: str | None = None, timeout: float = 30.0) -> Path:
    """Download a BioModels entry into the cache, unless it is already there.

    The environment variable SBMLOSC_CACHE moves the cache. Delete a file to fetch it again. A server
    that is busy, failing or silent is asked up to four times.

    Parameters
    ----------
    model_id : str
        An id such as "BIOMD0000000012", or "BIOMD0000000012.2" for its second revision.
    base_url : str, optional
        The server. The default is SBMLOSC_BIOMODELS_URL, or else https://www.biomodels.org.
    timeout : float, default 30
        The seconds for which the server may be silent. A slow download may take longer.

    Returns
    -------
    pathlib.Path
        The entry's file in the cache.

    Raises
    ------
    UsageError
        If the id, the address or the time-out is malformed.
    ReadError
        If the entry cannot be downloaded or saved.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.fetch("BIOMD0000000012").name
    'BIOMD0000000012.xml'
    """
    if not (isinstance(model_id, str) and is_biomodels_id(model_id)):
        raise UsageError(f"{model_id!r} is not a BioModels id, which looks like BIOMD0000000012.")
    if not 0 < timeout < float("inf"):
        raise UsageError(f"The time-out must be a positive number of seconds, not {timeout}.")
    model_id = model_id.strip().upper()
    plain = cache_folder() / "biomodels" / f"{model_id}.xml"
    packed = plain.with_suffix(".omex")
    for path in (plain, packed):
        if os.path.isfile(path):  # noqa: PTH113 (an unreadable cache counts as empty)
            return path

    base = (base_url or os.environ.get("SBMLOSC_BIOMODELS_URL") or DEFAULT_BASE_URL).rstrip("/")
    if not re.match(r"(?i)https?://[^/]", base):
        raise UsageError(
            f"The BioModels address must start with https:// or http://, not {base!r}."
        )
    try:
        pinned = model_id if "." in model_id else _latest(base, model_id, timeout)
        data = _download(base, pinned, timeout)
    except (OSError, ValueError, http.client.HTTPException, ReadError, _Busy) as error:
        raise ReadError(
            f"Could not download {model_id}: {_reason(error, timeout)} To get it by hand, "
            f"open {base}/{model_id} in a browser, save the SBML file and give its path."
        ) from None
    path = packed if is_archive(data) else plain
    try:
        for each in dict.fromkeys([path.with_stem(pinned), path]):
            write_atomically(each, data)
    except OSError as error:
        raise ReadError(
            f"Could not save {model_id} in {path.parent}: {error.strerror}. "
            "Set SBMLOSC_CACHE to a folder that you can write to."
        ) from None
    return path


def revision_notes(path: Path) -> tuple[Note, ...]:
    """Of a file in the cache. That of an id with no revision has a copy whose name has one."""
    for each in sorted(path.parent.glob(f"{path.name.partition('.')[0]}.*{path.suffix}")):
        if ("." not in path.stem or each == path) and each.read_bytes() == path.read_bytes():
            message = (
                f"This is the revision {each.stem} of BioModels. That id always gives this file."
            )
            return (Note("biomodels-revision", message),)
    return ()


def _latest(base: str, model_id: str, timeout: float) -> str:
    """The id with its newest revision, if the server tells that."""
    with contextlib.suppress(*_WRONG_ANSWERS, *_MALFORMED):
        revisions = json.loads(_retried(f"{base}/{model_id}?format=json", timeout))["history"]
        return f"{model_id}.{max(int(each['version']) for each in revisions['revisions'])}"
    return model_id


def _download(base: str, model_id: str, timeout: float) -> bytes:
    """The main file; or else the whole entry, which the server sends as a COMBINE archive."""
    url, failure = f"{base}/model/download/{model_id}", None
    try:
        if main := _main_file(_retried(f"{base}/model/files/{model_id}?format=json", timeout)):
            return _model(f"{url}?filename={quote(main['name'], safe='')}", timeout, main)
    except _WRONG_ANSWERS as error:
        failure = error
    try:
        return _model(url, timeout, {})
    except _WRONG_ANSWERS as error:
        raise failure or error from None


def _model(url: str, timeout: float, listed: dict[str, Any]) -> bytes:
    data = _retried(url, timeout)
    # An error page can come with status 200, and must never reach the cache.
    unpack(data, "the server's answer")
    for kind in ("sha256", "sha1", "md5"):
        digest = hashlib.new(kind, data, usedforsecurity=False).hexdigest()
        if str(listed.get(f"{kind}sum") or digest).lower() != digest:
            raise ReadError(f"the file does not have the {kind} checksum that the server lists.")
    return data


def _retried(url: str, timeout: float, pauses: tuple[float, ...] = _PAUSES) -> bytes:
    try:
        return _get(url, timeout)
    except (OSError, http.client.HTTPException) as error:
        code, wait = getattr(error, "code", 0), _asked_wait(error)
        is_passing = code == _TOO_MANY or code >= 500 or isinstance(_cause(error), _PASSING)
        if not (is_passing and pauses and (wait or 0) <= _LONGEST_WAIT):
            # Asking for something else is no way round a request to wait.
            raise _Busy(_reason(error, timeout)) if code == _TOO_MANY or wait else error from None
    time.sleep(pauses[0] if wait is None else wait)
    return _retried(url, timeout, pauses[1:])


def _asked_wait(error: Exception) -> float | None:
    """The seconds that the header Retry-After asks for, as a number or a date."""
    text = error.headers.get("Retry-After", "") if isinstance(error, urllib.error.HTTPError) else ""
    if text.strip().isdecimal():
        return float(text)
    date = email.utils.parsedate_tz(text)
    return max(email.utils.mktime_tz(date) - time.time(), 0.0) if date else None


def _main_file(listing: bytes) -> dict[str, Any] | None:
    """The entry's main file, or None if the listing does not single one out."""
    with contextlib.suppress(*_MALFORMED, AttributeError):
        files = json.loads(listing)["main"]
        (main,) = [f for f in files if f["name"].lower().endswith((".xml", ".sbml"))] or files
        return main
    return None


def _get(url: str, timeout: float) -> bytes:
    # Built by hand so that a redirect can lead to nothing but HTTP.
    opener = urllib.request.OpenerDirector()
    for kind in ("Proxy", "HTTP", "HTTPS", "HTTPRedirect", "HTTPDefaultError", "Unknown"):
        opener.add_handler(getattr(urllib.request, f"{kind}Handler")())
    opener.add_handler(urllib.request.HTTPErrorProcessor())
    request = urllib.request.Request(url, headers={"User-Agent": f"sbmlosc/{__version__}"})
    data = bytearray()
    with opener.open(request, timeout=timeout) as response:
        while chunk := response.read1(1 << 16):
            data += chunk
            if len(data) > _text.MAX_BYTES:
                raise _text.too_large("the server's answer")
        if response.length:
            raise http.client.IncompleteRead(b"")
    return bytes(data)


def _cause(error: Exception) -> object:
    return error.reason if type(error) is urllib.error.URLError else error


def _reason(error: Exception, timeout: float) -> str:
    match cause := _cause(error):
        case ReadError() | _Busy():
            return str(error)
        case urllib.error.HTTPError(code=401 | 403):
            return f"the server refused access (HTTP {cause.code}), as it may for a private entry."
        case urllib.error.HTTPError(code=400 | 404):
            return f"the server has no public entry with this id (HTTP {cause.code}). Check the id."
        case urllib.error.HTTPError():
            when = f"in {wait:.0f} s" if (wait := _asked_wait(error)) else "later"
            return f"the server answered with HTTP {cause.code}. Try again {when}."
        case ssl.SSLCertVerificationError():
            return f"the server's certificate could not be verified ({cause.verify_message})."
        case TimeoutError():
            return f"the server sent nothing within {timeout:g} s."
        case http.client.IncompleteRead() | ConnectionResetError():
            return "the connection broke before the file was complete. Try again."
    return f"the server cannot be reached ({cause}). You may be offline."
