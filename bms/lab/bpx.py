"""A cell file from a BPX file: its capacity, its voltage limits and its OCV curve."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from bms.errors import InputError
from bms.lab.formula import evaluate
from bms.settings.cell import Cell, generic_for
from bms.settings.cell_file import build_cell, load_cell
from bms.settings.text import encoding_of
from bms.settings.writing import Noted, as_toml
from bms.storage.output_file import refuse_overwriting, whole_file
from hal.front_end import Floats

_LARGEST_BYTES = 20_000_000
_PERCENTS = np.array([0, 0.5, 1, 2, 3, *range(5, 96, 5), 97, 98, 99, 99.5, 100])
_SOC = np.linspace(0, 1, 2001)
_LEAST_RISE_V = 1e-4
NOT_COVERED = [
    "BPX has no current limits, temperature window or resistance. They are the base's: "
    "check them against the cell's data sheet.",
    "The OCV curve is the model's, and was not measured here.",
]


def is_bpx(path: Path) -> bool:
    """A log in JSON Lines begins with a brace too."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(65_536)
    except OSError:
        return False
    text = start.decode(encoding_of(start), "replace")
    return text.lstrip().startswith("{") and ('"Parameterisation"' in text or '"BPX"' in text)


def write_from_bpx(path: Path, out: Path, source: str | None) -> Cell:
    refuse_overwriting(out, [path])
    top = _Part(path, "", _read(path))
    parts = top.part("Parameterisation")
    facts = parts.part("Cell")
    lower_v, upper_v = (facts.number(f"{end} voltage cut-off [V]") for end in ("Lower", "Upper"))
    ocv_v = _potential(parts.part("Positive electrode"), 1 - _SOC)
    ocv_v = np.maximum.accumulate(ocv_v - _potential(parts.part("Negative electrode"), _SOC))
    first, last = np.interp([lower_v, upper_v], ocv_v, _SOC).tolist()
    if last - first < 0.5:
        raise InputError(
            f"{path}: its OCV runs from {ocv_v[0]:.3g} to {ocv_v[-1]:.3g} V, which does not suit "
            f"its cut-offs of {lower_v:g} and {upper_v:g} V. Check the electrodes."
        )
    curve_v = np.interp(first + (last - first) * _PERCENTS / 100, _SOC, ocv_v).round(4)
    rise_v = _LEAST_RISE_V * np.arange(len(curve_v))
    curve_v = (np.maximum.accumulate(curve_v - rise_v) + rise_v).round(4)
    base = generic_for(_PERCENTS.tolist(), curve_v.tolist())
    # A trip needs room above the charge voltage, but gets no more than its chemistry's.
    max_v = min(round(upper_v + 0.05, 6), max(load_cell(base).limits.cell_max_v, upper_v))
    content: dict[str, Any] = {
        "cell": {
            "base": base,
            "source": source or f"The BPX file {path.name}.",
            "capacity_ah": facts.number("Nominal cell capacity [A.h]"),
            "full_v": upper_v,
            "empty_v": lower_v,
        },
        "limits": {"cell_max_v": max_v, "cell_min_v": lower_v},
        "ocv": {"soc_percent": _PERCENTS.tolist(), "voltage_v": curve_v.tolist()},
    }
    cell = build_cell(content, path)
    content["limits"] = Noted(content["limits"], "Add the data sheet's temperatures here.")
    with whole_file(out, settings=True) as file:
        file.write(as_toml(content, ["Made by `bms fit`.", *NOT_COVERED]))
    return cell


class _Part:
    """An object of the file, which knows its own place."""

    def __init__(self, path: Path, place: str, keys: Any) -> None:
        self.path, self.place, self.keys = path, place, keys
        if not isinstance(keys, dict):
            raise InputError(f"{path}: {place.removesuffix(' > ') or 'it'} must be a JSON object.")

    def wrong(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path}: {self.place}{key[:80]} {problem}")

    def get(self, key: str) -> Any:
        if key not in self.keys:
            raise self.wrong(key, "is missing. Add it.")
        return self.keys[key]

    def part(self, key: str) -> "_Part":
        return _Part(self.path, f"{self.place}{key[:80]} > ", self.get(key))

    def number(self, key: str) -> float:
        if type(value := self.get(key)) not in (int, float) or not 0 <= value < 1e12:
            raise self.wrong(key, "must be a number, and not below zero.")
        return float(value)


def _read(path: Path) -> Any:
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path}: too large for a BPX file.")
    content = path.read_bytes()
    try:
        return json.loads(content.decode(encoding_of(content)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {str(error)[:200]}.") from None


def _potential(electrode: _Part, filled: Floats) -> Floats:
    """`filled` runs from its least lithium, at 0, to its most."""
    materials = [electrode]
    if "Particle" in electrode.keys:
        blend = electrode.part("Particle")
        materials = [blend.part(name) for name in blend.keys]
    if not 1 <= len(materials) <= 10:
        raise electrode.wrong("Particle", "must have 1 to 10 materials.")
    curves_v = [_ocp(material) for material in materials]
    if len(materials) == 1:
        return np.asarray(np.interp(filled, _SOC, curves_v[0]))
    # The materials of a blend share a potential, and their lithium adds up.
    volts = np.unique(curves_v)[::-1]
    held = sum(
        _amount(material) * np.interp(-volts, np.maximum.accumulate(-curve_v), _SOC)
        for material, curve_v in zip(materials, curves_v, strict=True)
    )
    return np.asarray(np.interp(filled * np.max(held), held, volts))


def _amount(material: _Part) -> float:
    keys = "Surface area per unit volume [m-1]", "Particle radius [m]"
    low, high = _window(material)
    size = math.prod(map(material.number, (*keys, "Maximum concentration [mol.m-3]")))
    return size * (high - low)


def _window(material: _Part) -> tuple[float, float]:
    low, high = (material.number(f"{end} stoichiometry") for end in ("Minimum", "Maximum"))
    if not low < high <= 1:
        raise material.wrong("Maximum stoichiometry", "must lie between the minimum and 1.")
    return low, high


def _ocp(material: _Part) -> Floats:
    (low, high), key = _window(material), "OCP [V]"
    x, given = low + (high - low) * _SOC, material.get(key)
    try:
        if isinstance(given, dict):
            xs, ys = (np.array(given.get(axis), float) for axis in "xy")
            if xs.ndim != 1 or xs.shape != ys.shape or len(xs) < 2:
                raise ValueError("x and y must be lists of numbers, of one length")
            volts = np.interp(x, np.sort(xs), ys[xs.argsort()])
        else:
            volts = evaluate(given if isinstance(given, str) else repr(material.number(key)), x)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise material.wrong(key, f"cannot be used: {str(error)[:200]}.") from None
    if not (abs(volts) < 100).all():
        raise material.wrong(key, "gives no voltage for some stoichiometry in its range.")
    return np.asarray(volts)
