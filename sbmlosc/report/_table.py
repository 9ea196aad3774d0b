"""What the results that are tables share: their JSON, their files, and their columns as arrays."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbmlosc.base._checks import as_path, check_choice, require
from sbmlosc.base._figures import Figure, as_bytes, new_figure, styled
from sbmlosc.base._names import showing
from sbmlosc.base._result import Plottable, Recorded, names_of
from sbmlosc.base._storage import csv_text, json_text, write_together


class Saved(Plottable, Recorded):
    """A result that is saved as a table, its JSON and a figure, all with the name `_stem`."""

    _stem: str
    # The values of the plot's option `quantity` that the figure shows side by side, if it has it.
    _panels: Sequence[str] = ()

    def _table(self) -> Sequence[Sequence[Any]]:
        """With its header."""
        raise NotImplementedError

    def _figure(self) -> Figure:
        if not self._panels:
            self.plot((figure := new_figure()).subplots())
            return figure
        figure = new_figure(4 * len(self._panels), 3.7)
        for k, quantity in enumerate(self._panels, start=1):
            self.plot(figure.add_subplot(1, len(self._panels), k), quantity=quantity)
        return figure

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Save a table, the JSON and a figure, named for the call: scan.csv, scan.json and scan.png.

        Parameters
        ----------
        folder : str or path
            Where to save them. It is made if it does not exist.

        Returns
        -------
        pathlib.Path
            The path of the figure.

        Examples
        --------
        >>> sbmlosc.sizes("brusselator", theory_only=True).write("sizes").name
        'sizes.png'
        """
        home, (header, *rows) = as_path(folder, "The folder"), self._table()
        with styled(), showing(names_of(self)):
            files: dict[str, bytes | str] = {
                f"{self._stem}.csv": csv_text(header, rows),
                f"{self._stem}.json": json_text(self.to_dict()),
                f"{self._stem}.png": as_bytes(self._figure()),
            }
        write_together(home, files)
        return home / f"{self._stem}.png"


class Tabular(Saved):
    """The columns named in `index` tell the rows apart."""

    def __init__(self, rows: list[Any], index: Sequence[str]) -> None:
        self.rows, self._index = rows, list(index)
        self.columns = tuple(dict.fromkeys(name for row in rows for name in row))

    def __getitem__(self, column: str) -> np.ndarray:
        check_choice(column, self.columns, "column")
        cells = [row.get(column) for row in self.rows]
        return np.array(cells, object if any(isinstance(cell, str) for cell in cells) else float)

    def _table(self) -> Sequence[Sequence[Any]]:
        return [self.columns, *([*map(row.get, self.columns)] for row in self.rows)]

    def to_pandas(self) -> Any:
        """Return the rows as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns, indexed by what was changed, such as "value" or "size".

        Examples
        --------
        >>> scan = sbmlosc.scan("brusselator", "b", [150, 250])
        >>> scan.to_pandas().loc[250, "verdict"]
        'limit-cycle'
        """
        frame = require("pandas").DataFrame({name: self[name] for name in self.columns})
        return frame.set_index(self._index)
