"""A progress bar on standard error, for work that lasts and a person who watches."""

from typing import Any

from tqdm import tqdm


def progress_bar(label: str, total: float) -> Any:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(desc=label, total=total, bar_format=layout, delay=1.0, leave=False, disable=None)
