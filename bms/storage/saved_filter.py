"""What the Kalman filter has learnt, as text for the database."""

import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from bms.estimation.kalman import Gaussian
from bms.estimation.states import OWN_STATES, SHARED, worth_saving
from bms.estimation.tracker import groups_of
from bms.settings.pack import Pack

_NUMBER = "<f4"
# No state, and no variance, is ever this large.
_LARGEST = 1000.0


def encode_beliefs(beliefs: tuple[Gaussian, ...], pack: Pack) -> list[Any]:
    """A checksum of the cell file's model, and then each group's means and covariances."""
    texts = []
    for belief in beliefs:
        kept = worth_saving((len(belief.mean) - SHARED) // OWN_STATES)
        numbers = np.concatenate([belief.mean, belief.covariance[kept]])
        texts.append(b64encode(numbers.astype(_NUMBER).tobytes()).decode())
    return [_checksum(pack), *texts]


def decode_beliefs(saved: Any, pack: Pack) -> tuple[Gaussian, ...]:
    """It can be learnt again, so anything odd is dropped."""
    try:
        checksum, *texts = saved
        pairs = zip(texts, groups_of(pack.cells), strict=True)
        beliefs = tuple(_belief(text, cells.stop - cells.start) for text, cells in pairs)
    except (TypeError, ValueError):
        return ()
    return beliefs if checksum == _checksum(pack) else ()


def is_of_another_cell(saved: Any, pack: Pack) -> bool:
    return bool(saved and isinstance(saved, list) and saved[0] != _checksum(pack))


def _belief(text: str, cells: int) -> Gaussian:
    numbers, kept = np.frombuffer(b64decode(text), _NUMBER).astype(float), worth_saving(cells)
    covariance = np.zeros(kept.shape)
    covariance[kept] = numbers[len(kept) :]
    if not (abs(numbers) < _LARGEST).all() or (covariance.diagonal() < -1e-12).any():
        raise ValueError("not a belief")
    # Rounding may have left a sum of states with a variance below zero.
    covariance += np.tril(covariance, -1).T + 1e-5 * np.diag(abs(covariance.diagonal()))
    np.linalg.cholesky(covariance + 1e-12 * np.eye(len(kept)))
    return Gaussian(numbers[: len(kept)], covariance)


def _checksum(pack: Pack) -> int:
    return zlib.crc32(repr((pack.cell.ocv.voltage_v, pack.cell.model.at[0].rows)).encode())
