"""The paper that a model comes from, as its annotations and notes give it."""

import html
import re
from urllib.parse import quote, unquote

import libsbml

from sbmlosc.model._network import Publication

_DESCRIBED_BY = re.compile(r"<(?:\w+:)?isDescribedBy>(.*?)</(?:\w+:)?isDescribedBy>", re.DOTALL)
# Links are built here from the identifier, so that a file cannot choose where they lead.
_IDENTIFIERS = (
    (r"pubmed[/:](\d+)", "PubMed {}", "https://pubmed.ncbi.nlm.nih.gov/{}/"),
    (r"doi(?:\.org)?[/:](10\.[^\s\"<>]+)", "doi:{}", "https://doi.org/{}"),
)


def read_publication(model: libsbml.Model) -> Publication:
    described = unquote(" ".join(_DESCRIBED_BY.findall(model.getAnnotationString() or "")))
    links = [
        (label.format(found), address.format(quote(found)))
        for pattern, label, address in _IDENTIFIERS
        for found in dict.fromkeys(re.findall(pattern, described, re.IGNORECASE))
    ]
    notes = model.getNotesString() or ""
    parts = [
        _marked(notes, f"bibo:{kind}").rstrip(".") for kind in ("authorList", "title", "Journal")
    ]
    return Publication(" ".join(f"{part}." for part in parts if part), tuple(links[:4]))


def _marked(notes: str, kind: str) -> str:
    """The text of the first block of this class, as BioModels writes it."""
    block = re.search(f'<div class="{kind}">(.{{0,2000}}?)</div>', notes, re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", block[1])).split()) if block else ""
