"""Names stand in for ids, in what is given and in what is shown."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from models import document

import sbmlosc
from sbmlosc.base._names import Names

M, P, K = "mw11aa_01", "mw22bb_02", "mw33cc_03"


def named(protein="Protein"):
    reactions = f" -> {M}; {K}", f"{M} -> ; {M}", f" -> {P}; 2*{M}", f"{P} -> ; {P}"
    sbml = document({M: 4, P: 8}, *reactions, **{K: 4})
    for key, name in {M: "mRNA", P: protein, K: "basal rate", "r1": "transcription"}.items():
        sbml.getElementBySId(key).setName(name)
    return sbmlosc.load(sbml)


def test_a_name_is_accepted_wherever_an_id_is():
    model, pair = named().with_values({"basal rate": 5}), ("mRNA", "Protein")
    assert model.values[K] == 5
    result = model.analyse(pair=pair, about={"mRNA": 5}, theory_only=True)
    assert result.pair == (M, P) and result.linear_noise.mean("Protein") == pytest.approx(10)
    runs = model.simulate([0, 1], runs=3, seed=1)
    assert (runs.counts("mRNA") == runs[M]).all() and (runs["2*Protein"] == 2 * runs[P]).all()
    path = model.jumps(5, seed=1)
    assert np.array_equal(path.waiting_times("transcription"), path.waiting_times("r1"))
    assert np.array_equal(path.counts("mRNA"), path.counts(M))
    law = model.master_equation().stationary()
    assert law.mean("mRNA") == pytest.approx(5) and law.spectrum("mRNA", 0.0) == pytest.approx(
        10, 1e-3
    )
    assert model.scan("basal rate", [4, 5], pair=pair).parameter == K
    assert model.drift().at({"mRNA": 7}) == model.drift().at({M: 7})
    assert len(model.sample_oscillation(pair=pair, max_error=0.5, seed=1).spectrum("mRNA"))
    assert set(sbmlosc.sensitivity("hes1", ids=["Hill coefficient"]).period) == {"n"}
    assert sbmlosc.extinction(
        "decay", sbmlosc.load("decay")._system.network.quantities["X"].name
    ).exact


def test_a_name_that_several_have_is_refused():
    with pytest.raises(sbmlosc.UsageError, match=f"'mRNA' is the name of {M}, {P}"):
        named("mRNA").integrate([1])["mRNA"]
    assert f"mRNA ({M})" in repr(named("mRNA").integrate([1]))


def test_names_are_shown_in_place_of_ids_that_say_nothing(tmp_path):
    model = named()
    result, path = model.analyse(theory_only=True), model.integrate([0, 1])
    for text in map(str, (model, result, path, result.fixed_point, result.linear_noise)):
        assert "Protein" in text and P not in text
    legend = path.plot(Figure().subplots()).get_legend().get_texts()
    assert [each.get_text() for each in legend] == ["mRNA", "Protein"]
    assert "<mi>Protein</mi>" in result.write(tmp_path).read_text(encoding="utf-8")


def test_a_name_that_holds_its_id_does_not_get_it_twice():
    names = Names({"E": "Exposed (E)", "I": "Infected"})
    assert [names.full(key) for key in "EI"] == ["Exposed (E)", "Infected (I)"]
