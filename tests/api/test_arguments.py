"""Arguments of the wrong kind get an error that says what is wanted."""

import pytest

import sbmlosc


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: sbmlosc.survey([model], out="out"), "must be a path; got Model"),
        (lambda _: sbmlosc.fetch(12), "not a BioModels id"),
        (lambda _: sbmlosc.survey(3, out="out"), "must be a path; got int"),
        (lambda _: sbmlosc.survey("sis", out=None), "out must be a path"),
        (lambda model: model.analyse(theory_only=True).write(None), "must be a path"),
        (lambda model: model.scan(["beta"], [1]), "varies one id"),
        (lambda model: model.linear_noise().spectrum("S", "a"), "must be numbers"),
        (lambda model: model.extinction([]), "at least one species"),
        (lambda model: model.extinction([["I"]]), "a list of ids"),
        (lambda model: model.simulate([1], method=["direct"]), "no method"),
        (lambda model: model.integrate([1]).plot("S"), "matplotlib Axes; got str"),
    ],
)
def test_a_wrong_kind_of_argument(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sbmlosc.UsageError, match=message):
        call(sbmlosc.load("epidemic"))
    assert not list(tmp_path.iterdir())


def test_one_id_is_not_read_letter_by_letter():
    assert list(sbmlosc.integrate("repressilator", [1]).to_pandas("PX")) == ["PX"]
    assert len(sbmlosc.integrate("repressilator", [0, 1]).plot(ids="PX").lines) == 1
