import codecs
import gzip
import hashlib
import io
import subprocess
import sys
import zipfile

import libsbml
import pytest

from sbmlosc.base import _text
from sbmlosc.base._errors import ReadError, UsageError
from sbmlosc.sbml.sources import _xml
from sbmlosc.sbml.sources._examples import example_path, examples
from sbmlosc.sbml.sources._source import read_source

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
BODY = """<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
<model id="m" name="Júlvez">
<listOfParameters><parameter id="p" constant="false"/></listOfParameters>
<listOfRules><assignmentRule variable="p">
<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1.5</cn></math>
</assignmentRule></listOfRules>
</model>
</sbml>
"""
TEXT = DECLARATION + BODY
OTHER = TEXT.replace("Júlvez", "other")
SBML_FORMAT = "http://identifiers.org/combine.specifications/sbml"


def model_name(given):
    document = libsbml.readSBMLFromString(read_source(given).text)
    assert document.getNumErrors() == 0
    return document.getModel().getName()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def manifest(location, format=SBML_FORMAT):
    entry = f'<content location="{location}" format="{format}" master="true"/>'
    return f"<omexManifest>{entry}</omexManifest>"


def with_math(math):
    return TEXT.replace("<cn>1.5</cn>", math)


FORMS = {
    "plain": TEXT.encode(),
    "mark": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.replace("UTF-8", "UTF-16").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-16 only declared": TEXT.replace("UTF-8", "UTF-16").encode(),
    "utf-32": TEXT.encode("utf-32"),
    "latin-1": TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "latin-1 undeclared": TEXT.encode("latin-1"),
    "stray byte": TEXT.encode() + b"<!-- \xe9 -->",
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "blank lines": b"\n\n  " + TEXT.encode(),
    "no declaration": b"<!-- <html> -->" + BODY.encode(),
    "doctype": (DECLARATION + '<!DOCTYPE sbml SYSTEM "sbml.dtd">' + BODY).encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped({"a/model": TEXT.encode("utf-16"), "__MACOSX/a/._model": TEXT, "b.txt": "b"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, tmp_path):
    path = tmp_path / "modèle 模型.xml"
    path.write_bytes(FORMS[form])
    assert model_name(path) == model_name(str(path)) == model_name(FORMS[form]) == "Júlvez"
    source = read_source(path)
    assert (source.name, source.folder) == (path.name, None if form == "zip" else tmp_path)
    assert source.sha256 == hashlib.sha256(FORMS[form]).hexdigest()
    assert bool(source.notes) == (form in ("latin-1 undeclared", "stray byte"))


def test_text_and_documents():
    assert model_name("\ufeff\n" + TEXT.replace("UTF-8", "UTF-16")) == "Júlvez"
    assert model_name(libsbml.readSBMLFromString(TEXT)) == "Júlvez"
    with pytest.raises(ReadError, match="could not read all"):
        read_source(libsbml.readSBMLFromString(TEXT.replace('id="p"', 'id="p" value="1,5"')))
    with pytest.raises(UsageError, match="not as int"):
        read_source(12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b"<!DOCTYPE html><html><head><title>404 Not Found</title><br>", "HTML page.*404"),
        (b"<sedML/>", "SED-ML"),
        (b'<model xmlns="http://www.cellml.org/cellml/1.0#"/>', "CellML"),
        (b"<svg/>", "root element is <svg>"),
        (b"time,X\n0,1\n", "not SBML.*time,X"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)), "binary"),
        (b"\n\n" + TEXT.encode().partition(b"</math>")[0], "truncated.*line 8"),
        (TEXT.replace("Júlvez", "a & b").encode(), "line 3.*damaged"),
        (gzip.compress(TEXT.encode())[:-20], "damaged gzip"),
        (zipped({"a.xml": TEXT})[:-20], "damaged or truncated zip"),
        (zipped({"a.txt": "a"}), "no SBML file.*a.txt"),
        (zipped({"a.xml": TEXT, "b.xml": OTHER}), "2 SBML models.*a.xml, b.xml"),
        (zipped({"a.xml": TEXT, "manifest.xml": manifest("b.xml")}), "names b.xml"),
        (zipped({"a.xml": TEXT, "b.xml": "", "manifest.xml": manifest("b.xml")}), "b.xml.*empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_things_are_named(content, message):
    with pytest.raises(ReadError, match=message):
        read_source(content)


@pytest.mark.parametrize("format", [SBML_FORMAT, SBML_FORMAT.replace(":", "s:"), "application/xml"])
def test_an_archive_gives_its_master(format):
    files = {"a.xml": OTHER, "my b.xml": TEXT, "manifest.xml": manifest("./my%20b.xml", format)}
    assert model_name(zipped(files)) == "Júlvez"


@pytest.mark.parametrize("listing", [manifest("run.sedml", "sed-ml"), "<omexManifest"])
def test_an_archive_without_an_sbml_master_gives_its_only_model(listing):
    files = {"run.sedml": "<sedML/>", "a.xml": TEXT, "manifest.xml": listing}
    assert model_name(zipped(files)) == "Júlvez"


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "value").write_text("2")
    uri = (tmp_path / "value").as_uri()
    body = BODY.replace("1.5", "1&e;")
    for declaration in ('"2"', f'SYSTEM "{uri}"'):
        with pytest.raises(ReadError, match="DOCTYPE"):
            read_source(f"<!DOCTYPE sbml [<!ENTITY e {declaration}>]>{body}")
    with pytest.raises(ReadError, match="undefined entity"):
        read_source(f'<!DOCTYPE sbml SYSTEM "{uri}">{body}')


@pytest.mark.parametrize(
    "number",
    [
        "<cn>1,5</cn>",
        "<cn>1 000</cn>",
        "<cn>1<sep/>3</cn>",
        '<cn type="integer">1.5</cn>',
        '<cn type="integer" base="2">11</cn>',
        '<cn type="e-notation">1<sep/>2.5</cn>',
    ],
)
def test_numbers_that_libsbml_would_cut_short_are_refused(number):
    with pytest.raises(ReadError, match=r"line 6: .*number"):
        read_source(with_math(number))


def test_limits_on_expressions():
    def nested(depth):
        return with_math("<apply><minus/>" * depth + "<cn>1</cn>" + "</apply>" * depth)

    def summed(terms):
        return with_math("<apply><plus/>" + "<cn>1</cn>" * terms + "</apply>")

    assert model_name(nested(_xml.MAX_NESTING - 6)) == model_name(summed(_xml.MAX_CHAIN - 1))
    with pytest.raises(ReadError, match="nested more than"):
        read_source(nested(100_000))
    with pytest.raises(ReadError, match="operands"):
        read_source(summed(_xml.MAX_CHAIN))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.xml": data})])
def test_limits_on_size(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "MAX_BYTES", 10_000)
    (tmp_path / "big").write_bytes(pack(TEXT.encode() + b" " * 10_000))
    with pytest.raises(ReadError, match=r"more than 0\.01 MB"):
        read_source(tmp_path / "big")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("brusselater", "Did you mean 'brusselator'"),
        ("modle.xml", "no file.*'model.xml'"),
        ("brusselator.xml", "give just 'brusselator'"),
        ("BIOMD12", "'BIOMD0000000012'"),
        (".", "is a folder"),
        ("", "empty"),
        ("x" * 5000, "not a file"),
        ("a\0b", "not a file"),
    ],
    ids=range(8),
)
def test_unknown_names(given, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.xml").write_bytes(TEXT.encode())
    with pytest.raises(ReadError, match=message):
        read_source(given)


def test_a_file_hides_an_example_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sis").write_bytes(TEXT.encode())
    (tmp_path / "birth_death").mkdir()
    assert model_name("sis") == "Júlvez"
    assert read_source("birth_death").name == "birth-death"


@pytest.mark.parametrize("name", examples())
def test_examples_are_valid_and_in_counts(name):
    document = libsbml.readSBMLFromString(read_source(example_path(name)).text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    assert document.checkConsistency() == 0
    model = document.getModel()
    assert model.getSubstanceUnits() == model.getExtentUnits() == "item"
    assert all(species.getHasOnlySubstanceUnits() for species in model.getListOfSpecies())
    assert not any(reaction.getReversible() for reaction in model.getListOfReactions())


def test_every_example_file_is_listed():
    assert {path.stem for path in example_path("sis").parent.glob("*.xml")} == set(examples())


def test_listing_examples_imports_nothing_heavy():
    code = (
        "import sys, sbmlosc.sbml.sources._examples;"
        "sys.exit(bool({'libsbml', 'sympy', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
