"""The models that ship with the package."""

from pathlib import Path

_DESCRIPTIONS = {
    "repressilator": "Three genes that repress each other in a ring (Elowitz and Leibler)",
    "epidemic": "Births, deaths, contagion and recovery; noise keeps its damped cycle going",
    "simple-epidemic": "Inflow, contagion and removal; noise keeps its damped cycle going",
    "brusselator": "Autocatalysis with a stable focus, and a limit cycle for b > V + a^2/V",
    "predator-prey": "Closed orbits that noise widens until a species dies out",
    "sis": "An endemic infection in a closed population, which dies out in the end",
    "gene-expression": "Transcription and translation; turns about its mean but has no rhythm",
    "two-state": "Independent switches between two states",
    "decay": "First-order decay, with a binomial law at all times",
    "birth-death": "Constant birth and first-order death, Poisson when stationary",
    "gene-feedback": "Gene expression in which the protein slows its own transcription",
    "enzyme": "Binding, unbinding and catalysis (Michaelis and Menten)",
    "lotka-volterra": "Prey and predators in three reactions",
    "sir": "One outbreak in a closed population, with lasting immunity",
    "hes1": "A gene that represses itself after a delay; noise slows its cycle (Monk)",
}


def examples() -> dict[str, str]:
    """List the models that come with sbmlosc.

    Returns
    -------
    dict of str to str
        The name of each example, which `load` takes, and a line that describes it.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.examples()["two-state"]
    'Independent switches between two states'
    """
    return dict(_DESCRIPTIONS)


def example_name(text: str) -> str | None:
    """The example that `text` names, in any case and with underscores or hyphens."""
    name = text.strip().lower().replace("_", "-")
    return name if name in _DESCRIPTIONS else None


def example_path(name: str) -> Path:
    package = Path(__file__).parents[2]
    installed = package / "_example_models" / f"{name}.xml"
    in_checkout = package.parent / "examples/biomodels" / installed.name
    return installed if installed.is_file() else in_checkout
