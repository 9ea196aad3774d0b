"""A file that is written with other values reads as the model with those values."""

import libsbml
import numpy as np
import pytest
from models import document

import sbmlosc
from sbmlosc.sbml._export import with_values_as_sbml


@pytest.mark.parametrize("level", [(1, 2), (2, 4), (3, 2)])
@pytest.mark.parametrize("volume", [None, 2])
def test_every_kind_of_value_is_written(level, volume):
    file = document({"X": 5, "Y": 1}, "X -> Y; k*X*own", volume=volume, k=1)
    local = file.getModel().getReaction(0).getKineticLaw().createLocalParameter()
    local.setId("own"), local.setValue(2)
    file.getModel().getCompartment(0).setConstant(True)
    file.getModel().getCompartment(0).setSpatialDimensions(3)
    assert file.setLevelAndVersion(*level, False)
    model = sbmlosc.load(libsbml.writeSBMLToString(file))
    changed = model.with_values({"X": 7, "k": 0.3, "r1.own": 1.5, "cell": 4})
    system = changed._system
    text = with_values_as_sbml(system.network, system.overrides, "a < b")
    written = sbmlosc.load(text)
    assert written.values == pytest.approx(changed.values) and "a &lt; b" in text
    np.testing.assert_allclose(written.integrate([1])["Y"], changed.integrate([1])["Y"])
