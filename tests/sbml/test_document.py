import zipfile

import libsbml
import pytest

from sbmlosc.base._errors import ReadError, UnsupportedError
from sbmlosc.sbml._document import open_document
from sbmlosc.sbml.sources._source import read_source

LEVEL3 = "http://www.sbml.org/sbml/level3/version1"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
K = '<parameter id="k" value="2" constant="true"/>'
PARAMETERS = f"<listOfParameters>{K}</listOfParameters>"


def sbml(content=PARAMETERS, after="", package=None, required="true"):
    declared = f'xmlns:{package}="{LEVEL3}/{package}/version1" {package}:required="{required}"'
    return (
        f'<sbml xmlns="{LEVEL3}/core" level="3" version="1" {declared if package else ""}>\n'
        f'<model id="main">\n{content}\n</model>{after}</sbml>'
    )


def opened(given):
    return open_document(read_source(given))


def parameters(given):
    document, _ = opened(given)
    return {item.getId(): item.getValue() for item in document.getModel().getListOfParameters()}


def rules(*maths):
    each = (f'<rateRule variable="k">{MATH.format(math)}</rateRule>' for math in maths)
    return f"{PARAMETERS}<listOfRules>{''.join(each)}</listOfRules>"


def reaction(law=""):
    return (
        f'<listOfReactions><reaction id="r" reversible="false" fast="false">{law}</reaction>'
        "</listOfReactions>"
    )


def submodels(*references):
    each = (
        f'<comp:submodel comp:id="s{index}" comp:modelRef="{reference}"/>'
        for index, reference in enumerate(references)
    )
    return f"<comp:listOfSubmodels>{''.join(each)}</comp:listOfSubmodels>"


def hierarchy(content, **definitions):
    each = (
        f'<comp:modelDefinition id="{name}">{inner}</comp:modelDefinition>'
        for name, inner in definitions.items()
    )
    after = f"<comp:listOfModelDefinitions>{''.join(each)}</comp:listOfModelDefinitions>"
    return sbml(content, after, "comp")


def importing(source, content=None):
    after = (
        "<comp:listOfExternalModelDefinitions>"
        f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
        "</comp:listOfExternalModelDefinitions>"
    )
    return sbml(content or submodels("part"), after, "comp")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-16")
    return folder / next(iter(files))


@pytest.mark.parametrize(
    "text",
    [
        sbml("<notes>é</notes><notes/>" + PARAMETERS),
        sbml("<annotation/><annotation/>" + PARAMETERS),
        sbml(PARAMETERS.replace('id="k"', 'id="k" metaid="1 2" sboTerm="x"')),
        sbml(PARAMETERS + "<listOfSpecies/>"),
        sbml(
            f"<notes>é</notes><layout:listOfLayouts><layout:odd a='>'/></layout:listOfLayouts>"
            f"<annotation/>{PARAMETERS}",
            package="layout",
            required="false",
        ),
        sbml(package="arrays"),
    ],
    ids=["notes", "annotations", "metadata", "empty list", "layout", "unused package"],
)
def test_harmless_errors_leave_a_note(text):
    assert [note.code for note in opened(text)[1]] == ["schema-errors"]
    assert parameters(text) == {"k": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PARAMETERS.replace('"2"', '"2,5"'), "value"),
        (PARAMETERS.replace("value", "valeu"), "valeu"),
        (PARAMETERS.replace("<parameter ", "<paramter "), "paramter"),
        (PARAMETERS.replace(K, K * 2), "two elements with the id 'k'"),
        (rules("<cn>1</cn>", "<cn>2</cn>"), "two rules for 'k'"),
        (rules("<apply><foo/><cn>1</cn></apply>"), "foo"),
        (rules("<cn>1</cn><cn>2</cn>"), "cn"),
    ],
    ids=range(7),
)
def test_errors_of_meaning_are_refused_with_their_line(content, message):
    with pytest.raises(ReadError, match=f"line 5: .*{message}"):
        opened(sbml(f"<notes>\n</notes>\n{content}"))


@pytest.mark.parametrize("version", "12")
def test_no_model(version):
    namespace = f"http://www.sbml.org/sbml/level3/version{version}/core"
    with pytest.raises(ReadError, match="no model"):
        opened(f'<sbml xmlns="{namespace}" level="3" version="{version}"/>')


def test_a_level_1_formula_must_parse():
    text = (
        '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model>'
        '<listOfCompartments><compartment name="c"/></listOfCompartments>'
        '<listOfParameters><parameter name="k" value="1"/></listOfParameters>'
        '<listOfRules><parameterRule name="k" formula="2 * 3"/></listOfRules></model></sbml>'
    )
    assert opened(text)[0].getLevel() == 1
    with pytest.raises(ReadError, match="Level 1 formula"):
        opened(text.replace("* 3", "* (3"))


@pytest.mark.parametrize("package", ["qual", "multi", "spatial", "distrib", "arrays", "unheard"])
def test_packages_in_use_are_refused_by_name(package):
    with pytest.raises(UnsupportedError, match=f"'{package}' .line 3"):
        opened(sbml(f"<{package}:listOfThings/>", package=package))


def test_a_random_draw_is_refused():
    symbol = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">p</csymbol>'
    with pytest.raises(UnsupportedError, match="distrib"):
        opened(sbml(rules(f"<apply>{symbol}<cn>1</cn></apply>"), package="distrib"))


def test_flux_balance_is_refused_unless_there_are_rates():
    bounds = (
        '<fbc:listOfFluxBounds><fbc:fluxBound fbc:reaction="r" fbc:operation="lessEqual" '
        'fbc:value="1"/></fbc:listOfFluxBounds>'
    )
    law = f"<kineticLaw>{MATH.format('<cn>1</cn>')}</kineticLaw>"
    cobra = (
        f"<kineticLaw>{MATH.format('<ci>FLUX_VALUE</ci>')}<listOfLocalParameters>"
        '<localParameter id="LOWER_BOUND" value="0"/><localParameter id="FLUX_VALUE" value="0"/>'
        "</listOfLocalParameters></kineticLaw>"
    )
    for content in (reaction() + bounds, reaction(cobra)):
        with pytest.raises(UnsupportedError, match="flux-balance"):
            opened(sbml(content, package="fbc", required="false"))
    _, notes = opened(sbml(reaction(law) + bounds, package="fbc", required="false"))
    assert notes[-1].code == "fbc-ignored"


def test_submodels_are_flattened():
    assert parameters(hierarchy(submodels("a", "a"), a=PARAMETERS)) == {"s0__k": 2, "s1__k": 2}


def test_external_models_in_a_folder_and_in_an_archive(tmp_path):
    files = {
        "top.xml": importing("parts/mid%20é.xml"),
        "parts/mid é.xml": importing("../leaf.xml"),
        "leaf.xml": sbml(),
    }
    path = write(tmp_path / "modèles", files)
    assert parameters(path) == {"s0__s0__k": 2}
    with zipfile.ZipFile(tmp_path / "all.omex", "w") as archive:
        archive.writestr("manifest.xml", '<m><content location="in/top.xml" master="true"/></m>')
        for name, text in files.items():
            archive.writestr(f"in/{name}", text)
    assert parameters(tmp_path / "all.omex") == {"s0__s0__k": 2}


def test_a_document_finds_the_files_beside_it(tmp_path):
    write(tmp_path, {"leaf.xml": sbml()})
    (tmp_path / "top.xml").write_text('<?xml version="1.0"?>' + importing("leaf.xml"))
    assert parameters(libsbml.readSBMLFromFile(str(tmp_path / "top.xml"))) == {"s0__k": 2}


@pytest.mark.parametrize("indirect", [False, True])
@pytest.mark.parametrize(
    "source",
    ["../out.xml", "..\\out.xml", "%2e%2e/out.xml", "{path}", "{uri}", "link.xml", "urn:miriam:x"],
)
def test_nothing_outside_the_folder_is_opened(source, indirect, tmp_path):
    outside = write(tmp_path, {"out.xml": sbml()})
    text = importing(source.format(path=outside, uri=outside.as_uri()))
    files = {"top.xml": importing("mid.xml"), "mid.xml": text} if indirect else {"top.xml": text}
    path = write(tmp_path / "in", files)
    if source == "link.xml":
        (path.parent / source).symlink_to(outside)
    with pytest.raises(ReadError, match="outside the model's folder"):
        opened(path)


def test_the_working_directory_is_not_searched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"leaf.xml": sbml()})
    with pytest.raises(ReadError, match="no file"):
        opened(write(tmp_path / "in", {"top.xml": importing("leaf.xml")}))
    with pytest.raises(ReadError, match="no folder"):
        opened(importing("leaf.xml"))


def test_external_models_are_checked_like_any_other(tmp_path):
    files = {"top.xml": importing("leaf.xml"), "leaf.xml": sbml(rules("<cn>1,5</cn>"))}
    with pytest.raises(ReadError, match=r"leaf\.xml, line 3"):
        opened(write(tmp_path, files))


def test_harmless_errors_and_diagrams_do_not_stop_flattening(tmp_path):
    diagram = (
        '<layout:listOfLayouts><layout:layout layout:id="view">'
        '<layout:dimensions layout:width="1" layout:height="1"/>'
        "</layout:layout></layout:listOfLayouts>"
    )
    flawed = PARAMETERS.replace('id="k"', 'id="k" sboTerm="x"') + "<listOfSpecies/>"
    files = {
        "top.xml": importing("leaf.xml", flawed + submodels("part")),
        "leaf.xml": sbml(flawed + diagram, package="layout", required="false"),
    }
    assert parameters(write(tmp_path, files)) == {"k": 2, "s0__k": 2}


def test_an_unused_external_model_is_not_needed():
    assert parameters(importing("absent.xml", PARAMETERS)) == {"k": 2}


def test_cycles(tmp_path):
    with pytest.raises(ReadError, match="main -> a -> b -> a"):
        opened(hierarchy(submodels("a"), a=submodels("b"), b=submodels("a")))
    with pytest.raises(ReadError, match="contains itself"):
        opened(write(tmp_path, {"a.xml": importing("b.xml"), "b.xml": importing("a.xml")}))


@pytest.mark.parametrize(("width", "depth", "message"), [(2, 25, "expands"), (1, 99, "deep")])
def test_huge_trees(width, depth, message):
    levels = {f"m{level}": submodels(*[f"m{level + 1}"] * width) for level in range(depth)}
    with pytest.raises(UnsupportedError, match=message):
        opened(hierarchy(submodels("m0"), **levels, **{f"m{depth}": PARAMETERS}))


@pytest.mark.parametrize(
    "target",
    ['submodelRef="s0" comp:idRef="absent"', 'submodelRef="absent" comp:idRef="k"'],
)
def test_a_broken_replacement_is_refused(target):
    replacing = (
        '<listOfParameters><parameter id="p" value="3" constant="true">'
        f"<comp:listOfReplacedElements><comp:replacedElement comp:{target}/>"
        "</comp:listOfReplacedElements></parameter></listOfParameters>"
    )
    with pytest.raises(ReadError, match=r"cannot be flattened.*absent"):
        opened(hierarchy(replacing + submodels("a"), a=PARAMETERS))


@pytest.mark.slow
def test_the_suites_hierarchical_cases_flatten(shared):
    paths = sorted((shared / "sbml-test-suite/cases/semantic").glob("*/*-sbml-l3v2.xml"))
    for path in paths:
        if b"comp:submodel" in path.read_bytes():
            assert "comp:submodel" not in libsbml.writeSBMLToString(opened(path)[0]), path.name


@pytest.mark.parametrize("number", [596, 966])
def test_curated_entries_with_schema_errors_load(shared, number):
    document, notes = opened(shared / f"biomodels/BIOMD{number:010}.xml")
    assert document.getModel().getNumSpecies() > 0
    assert [note.code for note in notes] == ["schema-errors"]
