"""The public calls that ask how a clock answers to a pulse or a periodic drive."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from sbmlosc.api._loading import ModelLike, system_of
from sbmlosc.base._work import within_timeout

if TYPE_CHECKING:
    from sbmlosc.driven._entrainment import Entrainment
    from sbmlosc.driven._phase_response import PhaseResponse


def phase_response(
    model: ModelLike,
    parameter: str,
    *,
    strength: float = 0.1,
    duration: float | None = None,
    marker: str | None = None,
) -> PhaseResponse:
    """Say how far a pulse on a parameter shifts the ODE's cycle, at each phase.

    Parameters
    ----------
    model : Model, str or path
        A model with a cycle and no drive, or anything that `load` takes.
    parameter : str
        The id of a parameter, or of a species that is held fixed.
    strength : float, default 0.1
        The pulse multiplies the parameter by 1 + strength. It may be weak or strong.
    duration : float, optional
        The length of the pulse, in the model's unit of time. The default is 1/24 of the period.
    marker : str, optional
        The id whose peak is phase 0. The default is the rhythm's first species.

    Returns
    -------
    PhaseResponse
        The `phases` at which the pulse begins and the `shifts`, in cycles. An advance is positive.

    Examples
    --------
    >>> import sbmlosc
    >>> clock = sbmlosc.load("brusselator").with_values({"b": 250})
    >>> len(sbmlosc.phase_response(clock, "a", strength=0.5, duration=1).shifts)
    100
    """
    from sbmlosc.driven._phase_response import PhaseResponse

    return PhaseResponse(system_of(model), parameter, strength, duration, marker)


def entrainment(
    model: ModelLike,
    parameter: str,
    *,
    periods: Sequence[float] | None = None,
    strengths: Sequence[float] | None = None,
    shape: str = "sine",
    duty: float = 0.5,
    marker: str | None = None,
    theory_only: bool = False,
    seed: int | None = None,
    budget: float = 60.0,
    timeout: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Entrainment:
    """Say whether a rhythm locks to a periodic drive, over what range, and whether noise breaks that.

    The parameter is multiplied by 1 + strength · s(t), where s has the period T.

    Parameters
    ----------
    model : Model, str or path
        A model with a rhythm and no drive, or anything that `load` takes.
    parameter : str
        The id of a parameter, or of a species that is held fixed.
    periods : list of float, optional
        The values of T for the rows. The default is 17, from half to twice the free period. The
        ranges need none, so an empty list is the quickest way to those.
    strengths : list of float, default 0.1, 0.2 and 0.4
        The strengths for the rows and the ranges.
    shape : {"sine", "square"}, default "sine"
        s is cos(2πt/T), or else 1 during the first `duty` of each period and then 0.
    duty : float, default 0.5
        The share of each period for which a square wave is on.
    marker : str, optional
        The id that is watched. The default is the rhythm's first species.
    theory_only : bool, default False
        Make no random runs.
    seed : int, optional
        Fixes the random runs. By default one is drawn, and the result reports it.
    budget : float, default 60
        The seconds of counted work for the runs of all rows together.
    timeout : float, optional
        Raise a `TimeoutError` after so many seconds on the clock. It never changes a result.
    workers : int, optional
        The number of local threads. The default is one for each core.
    executor : concurrent.futures.Executor, optional
        Makes the runs elsewhere, such as on a cluster.

    Returns
    -------
    Entrainment
        The `range` of 1:1 locking at any strength, and a row for each period and strength. A
        noise-induced rhythm has a `resonance` in place of a range.

    Examples
    --------
    >>> import sbmlosc
    >>> found = sbmlosc.entrainment("brusselator", "a", periods=[], theory_only=True)
    >>> found.range(0.1), round(found.resonance, 1)
    (None, 6.5)
    """
    from sbmlosc.driven._entrainment import Entrainment
    from sbmlosc.sampling._plan import Request

    request = Request.checked(seed, workers, executor, budget=budget)
    with within_timeout(timeout):
        grid, runs = (periods, strengths), None if theory_only else request
        return Entrainment(system_of(model), parameter, grid, (shape, duty), marker, runs)
