"""Flux-balance models, which have bounds on their reactions and no rates."""

import libsbml

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note


def check_flux_balance(model: libsbml.Model, name: str) -> tuple[Note, ...]:
    reactions = list(model.getListOfReactions())
    laws = [reaction.getKineticLaw() for reaction in reactions]
    if _has_flux_constraints(model, reactions):
        if reactions and all(law is not None and law.isSetMath() for law in laws):
            message = "The flux bounds and objectives (fbc) are ignored; the kinetic laws are used."
            return (Note("fbc-ignored", message),)
        sign = "fbc bounds or objectives in place of kinetic laws"
    elif bounded := [each for each in reactions if _is_flux_placeholder(each.getKineticLaw())]:
        sign = f"flux bounds in place of a kinetic law for {bounded[0].getId()}"
    else:
        return ()
    raise UnsupportedError(
        f"{name} is a flux-balance model: it has {sign}, and so no dynamics. "
        "sbmlosc needs a rate for each reaction."
    )


def _has_flux_constraints(model: libsbml.Model, reactions: list[libsbml.Reaction]) -> bool:
    fbc = model.getPlugin("fbc")
    if fbc is None:
        return False
    plugins = filter(None, (reaction.getPlugin("fbc") for reaction in reactions))
    return bool(fbc.getNumObjectives() or fbc.getNumFluxBounds()) or any(
        plugin.isSetLowerFluxBound() or plugin.isSetUpperFluxBound() for plugin in plugins
    )


def _is_flux_placeholder(law: libsbml.KineticLaw | None) -> bool:
    """The COBRA toolbox's way to write a flux-balance model before there was an fbc package."""
    if law is None or law.getParameter("LOWER_BOUND") is None:
        return False
    no_rate = not law.isSetMath() or law.getMath().getName() == "FLUX_VALUE"
    return no_rate or law.getParameter("UPPER_BOUND") is not None
