"""The linear noise approximation: Gaussian fluctuations about a stable fixed point, in counts."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from sbmlosc.attractors._points import as_pair, moving_position
from sbmlosc.base._checks import as_numbers
from sbmlosc.base._errors import UsageError
from sbmlosc.base._figures import COLOURS, Axes, chosen, label, label_spectrum
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.noise_theory._fluctuations import Fluctuations
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.spectra._peaks import Spectrum


class LinearNoise(Plottable):
    """Gaussian fluctuations about a stable fixed point, in counts, from `linear_noise`.

    They are of first order in 1 / size. Spectra are two-sided: over all frequencies, negative ones
    too, they integrate to the covariance.

    Attributes
    ----------
    notes : tuple of Note
        The assumptions and limits that apply.
    seed : None
        No random numbers are used.

    Notes
    -----
    `plot` draws the power spectra. Its option `ids` lists the species to draw.

    Examples
    --------
    >>> import sbmlosc
    >>> noise = sbmlosc.linear_noise("brusselator")
    >>> round(noise.mean("X")), round(noise.variance("X"))
    (100, 700)
    """

    def __init__(self, noise: Fluctuations) -> None:
        self._noise, self._system, self.notes = noise, noise.system, noise.notes
        loose = reduction_of(noise.system).loose
        self._ids = [q.id for i, q in enumerate(noise.system.network.named) if i not in loose]

    def _position(self, name: str) -> int:
        position = moving_position(self._system, name)
        if position in reduction_of(self._system).loose:
            raise UsageError(f"{name} only accumulates, so it has no stationary fluctuations.")
        return position

    def mean(self, name: str) -> float:
        """Return the mean count of a species, which is its count at the fixed point.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        float
            The mean, in counts.

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").mean("X"))
        100
        """
        return float(self._noise.means[self._position(name)])

    def covariance(self, first: str, second: str) -> float:
        """Return the covariance of two species.

        Parameters
        ----------
        first, second : str
            The ids of the species.

        Returns
        -------
        float
            The covariance, in counts².

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").covariance("X", "Y"))
        -600
        """
        return float(self._noise.covariance[self._position(first), self._position(second)])

    def variance(self, name: str) -> float:
        """Return the variance of a species.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        float
            The variance, in counts².

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").variance("X"))
        700
        """
        return self.covariance(name, name)

    def fano_factor(self, name: str) -> float:
        """Return the variance of a count over its mean, which is 1 for Poisson noise.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        float
            The Fano factor, or NaN if the mean is 0.

        Examples
        --------
        >>> round(sbmlosc.linear_noise("birth-death").fano_factor("X"), 2)
        1.0
        """
        return self.variance(name) / self.mean(name) if self.mean(name) else math.nan

    def spectrum(self, name: str, frequencies: ArrayLike) -> Any:
        """Return the two-sided power spectrum of a species.

        Parameters
        ----------
        name : str
            The id of the species.
        frequencies : float or array_like
            The frequencies, in cycles per unit of time.

        Returns
        -------
        float or numpy.ndarray
            The power at each frequency, in counts² per unit of frequency.

        Examples
        --------
        >>> sbmlosc.linear_noise("brusselator").spectrum("X", [0, 0.15, 1]).round().tolist()
        [200.0, 2746.0, 13.0]
        """
        grid = as_numbers(frequencies, "frequencies")
        return self._noise.power([self._position(name)], grid.ravel()).reshape(grid.shape)[()]

    def cross_spectrum(self, first: str, second: str, frequencies: ArrayLike) -> Any:
        """Return the cross-spectrum of two species.

        Parameters
        ----------
        first, second : str
            The ids of the species.
        frequencies : float or array_like
            The frequencies, in cycles per unit of time.

        Returns
        -------
        complex or numpy.ndarray
            Values in counts² per unit of frequency. The angle of each is the phase by which the
            first species leads the second.

        Examples
        --------
        >>> import numpy as np
        >>> cross = sbmlosc.linear_noise("brusselator").cross_spectrum("X", "Y", 0.15)
        >>> round(np.angle(cross, deg=True))
        -135
        """
        grid = as_numbers(frequencies, "frequencies")
        positions = [self._position(first), self._position(second)]
        return self._noise.cross_power(positions, grid.ravel()).reshape(grid.shape)[()]

    def peak_frequency(self, name: str) -> float | None:
        """Return the frequency of the main peak in the spectrum of a species.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        float or None
            The frequency in cycles per unit of time, or None if the spectrum only falls.

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").peak_frequency("X"), 2)
        0.16
        """
        position, grid = self._position(name), self._noise.frequencies
        power = self._noise.power([position], grid)
        variance = self._noise.covariance[position, [position]]
        (peaks,) = Spectrum(grid, power, variance).peaks
        return self._noise.refined(position, peaks[0]).frequency if peaks else None

    def _pair(self, pair: Sequence[str]) -> list[int]:
        return [self._position(name) for name in as_pair(pair)]

    def distance(self, pair: Sequence[str]) -> float:
        """Return the mean distance from the fixed point in the plane of two species.

        Parameters
        ----------
        pair : pair of str
            The two species.

        Returns
        -------
        float
            The distance, in counts.

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").distance(("X", "Y")))
        36
        """
        return self._noise.distance(self._pair(pair))

    def angular_speed(self, pair: Sequence[str]) -> float:
        """Return how fast the state turns about the fixed point in the plane of two species.

        Parameters
        ----------
        pair : pair of str
            The two species.

        Returns
        -------
        float
            The mean speed in radians per unit of time, positive if anticlockwise. It is 0 if the
            pair keeps to a line.

        Examples
        --------
        >>> round(sbmlosc.linear_noise("brusselator").angular_speed(("X", "Y")), 1)
        -1.0
        """
        return self._noise.angular_speed(self._pair(pair))

    def _summary(self) -> str:
        table = short_table(
            ("id", "mean count", "standard deviation", "Fano factor", "peak frequency"),
            self._ids,
            lambda name: (
                self.mean(name),
                math.sqrt(abs(self.variance(name))),
                self.fano_factor(name),
                self.peak_frequency(name),
            ),
        )
        return f"Linear noise of {self._system.network.name}\nSize: {self._system.size}\n{table}"

    def _draw(self, ax: Axes, ids: Sequence[str] | None = None) -> None:
        varying = [name for name in self._ids if self.variance(name) > 0]
        for name, colour in zip(chosen(ids, varying), COLOURS, strict=False):
            grid = self._noise.frequencies
            ax.loglog(grid, self.spectrum(name, grid), color=colour, label=label(name))
        label_spectrum(ax)
