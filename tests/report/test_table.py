import csv

import pytest

import sbmlosc


def test_a_table_is_written_with_the_cells_that_its_columns_give(tmp_path):
    scan = sbmlosc.scan("brusselator", "b", [150, 250])
    scan.write(tmp_path)
    with (tmp_path / "scan.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert tuple(rows[0]) == scan.columns
    assert [float(row["growth_rate"]) for row in rows] == pytest.approx([-0.25, 0.25])


@pytest.mark.parametrize(
    ("name", "shown"),
    [("Reaction5", "2 A → B (Reaction5)"), ("_J0", "2 A → B (_J0)"), ("pairing", "pairing")],
)
def test_a_reaction_with_no_name_is_shown_by_its_equation(name, shown):
    pytest.importorskip("antimony")
    model = sbmlosc.load(f"{name}: 2 A => B; A^2; A = 9; B = 0")
    assert model._system.network.names.full(name) == shown


def test_axes_have_the_models_unit_of_time():
    model = sbmlosc.load("repressilator").with_values({"n": 1.5})
    assert model.linear_noise().plot().get_xlabel() == "frequency (cycles per min)"
    assert model.scan("n", [1.4, 1.5]).plot(quantity="period").get_ylabel() == "period (min)"
    assert model.moments([0, 1]).plot().get_xlabel() == "time (min)"
