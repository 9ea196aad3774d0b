"""A quick sample of what scripts/conformance.py checks in full."""

import conformance
import pytest
import suite_cases


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_semantic_cases(shared, part):
    files = [
        file
        for case in suite_cases.cases(shared, "semantic")[5 * part :: 23]
        for file in case.files
    ]
    outcomes = {file.name: conformance.semantic(file) for file in files}
    assert len(files) > 50 and not {
        name: detail for name, (outcome, detail) in outcomes.items() if "FAILED" in outcome
    }


@pytest.mark.slow
def test_stochastic_cases(shared):
    for case in suite_cases.cases(shared, "stochastic")[::4]:
        outcome, detail = conformance.stochastic(case.files[-1])
        assert outcome.startswith("passed"), (case, detail)


@pytest.mark.slow
@pytest.mark.parametrize("number", [3, 5, 39, 89, 171, 206, 339, 534, 806, 941])
def test_biomodels_entries(shared, number):
    file = shared / f"biomodels/BIOMD{number:010}.xml"
    if not file.exists():
        pytest.skip(f"{file.name} is not among the entries")
    known = suite_cases.reference(shared)[file.stem]
    assert conformance.trajectories(file, known) == ("matches", None)
    for check in (
        conformance.fixed_points,
        conformance.periods,
        conformance.channels,
    ):
        outcome, detail = check(file, known)
        assert outcome not in ("FAILED", "MISSED") and "refused" not in str(outcome), detail
