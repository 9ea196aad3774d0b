"""What a file says beside its equations: its units, and the paper that it comes from."""

import html
import re
from collections.abc import Iterator
from urllib.parse import quote, unquote

import libsbml

from sbmlosc.base._notes import Note
from sbmlosc.model._network import Publication, Units
from sbmlosc.model._size import AVOGADRO

_DESCRIBED_BY = re.compile(r"<(?:\w+:)?isDescribedBy>(.*?)</(?:\w+:)?isDescribedBy>", re.DOTALL)
# Links are built here from the identifier, so that a file cannot choose where they lead.
_IDENTIFIERS = (
    (r"pubmed[/:](\d+)", "PubMed {}", "https://pubmed.ncbi.nlm.nih.gov/{}/"),
    (r"doi(?:\.org)?[/:](10\.[^\s\"<>]+)", "doi:{}", "https://doi.org/{}"),
)
_TIME_NAMES = {1e-3: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", 86400.0: "d", 604800.0: "week"}
_INDIVIDUALS = {("item", 1): 1.0, ("mole", 1): AVOGADRO, ("avogadro", 1): AVOGADRO}
_LITRES = {("litre", 1): 1.0, ("liter", 1): 1.0, ("metre", 3): 1e3, ("meter", 3): 1e3}
_Bases = dict[tuple[str, int], float]
_LEVEL_2_DEFAULTS = {"substance": "mole", "volume": "litre"}


def read_publication(model: libsbml.Model) -> Publication:
    described = unquote(" ".join(_DESCRIBED_BY.findall(model.getAnnotationString() or "")))
    links = [
        (label.format(found), address.format(quote(found)))
        for pattern, label, address in _IDENTIFIERS
        for found in dict.fromkeys(re.findall(pattern, described, re.IGNORECASE))
    ]
    notes = model.getNotesString() or ""
    kinds = "bibo:authorList", "bibo:title", "bibo:Journal"
    parts = [_marked(notes, kind).rstrip(".") for kind in kinds]
    return Publication(" ".join(f"{part}." for part in parts if part), tuple(links[:4]))


def _marked(notes: str, kind: str) -> str:
    """The text of the first block of this class, as BioModels writes it."""
    block = re.search(f'<div class="{kind}">(.{{0,2000}}?)</div>', notes, re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", block[1])).split()) if block else ""


def read_units(model: libsbml.Model) -> Units:
    level_3 = model.getLevel() >= 3
    volume = model.getVolumeUnits() if level_3 else "volume"
    volumes = {each.getUnits() or volume for each in model.getListOfCompartments()} or {volume}
    individuals = _common(model, _substances(model), _INDIVIDUALS)
    seconds = _common(model, {model.getTimeUnits() if level_3 else "time"}, {("second", 1): 1.0})
    return Units(
        items=individuals == 1,
        individuals=individuals,
        litres=_common(model, volumes, _LITRES),
        time=_TIME_NAMES.get(seconds or 0.0),
    )


def remarks(model: libsbml.Model) -> Iterator[Note]:
    """What the file says that bears on a result, but not through the equations."""
    if model.getNumConstraints():
        message = "The file's constraints are not checked, so a result may violate them."
        yield Note("constraints-unchecked", message)
    floating = [each for each in model.getListOfSpecies() if not each.getBoundaryCondition()]
    if len({_scale(model, name, _INDIVIDUALS) for name in _substances(model)} - {None}) > 1:
        message = (
            "The species are declared in different units of substance. One size applies to all, "
            "so that a reaction moves whole individuals."
        )
        yield Note("mixed-units", message)
    if model.getConversionFactor() or any(each.getConversionFactor() for each in floating):
        message = "In the jump process, a conversion factor multiplies the size of each jump."
        yield Note("conversion-factors", message)


def _substances(model: libsbml.Model) -> set[str]:
    default = model.getSubstanceUnits() if model.getLevel() >= 3 else "substance"
    species = [each for each in model.getListOfSpecies() if not each.getBoundaryCondition()]
    return {each.getSubstanceUnits() or default for each in species} or {default}


def _common(model: libsbml.Model, names: set[str], bases: _Bases) -> float | None:
    """The scale that all the named units share, if they do."""
    scales = {_scale(model, name, bases) for name in names}
    return scales.pop() if len(scales) == 1 else None


def _scale(model: libsbml.Model, name: str, bases: _Bases) -> float | None:
    definition = model.getUnitDefinition(name)
    if definition is None:
        return bases.get((_LEVEL_2_DEFAULTS.get(name, name), 1))
    if definition.getNumUnits() != 1:
        return None
    unit = definition.getUnit(0)
    exponent = unit.getExponentAsDouble()
    base = bases.get((libsbml.UnitKind_toString(unit.getKind()), exponent))
    if base is None or not unit.getMultiplier() > 0 or abs(unit.getScale()) > 60:
        return None
    return float(f"{base * (unit.getMultiplier() * 10.0 ** unit.getScale()) ** exponent:.12g}")
