"""The [gpio] table, and the settings of what hangs on those lines."""

from typing import Any, Literal, Self

from pydantic import model_validator

from bms.settings.table import Table, described, require, setting
from hal.lines import SPARES

# On a Pi, GPIO 0 to 3 are I2C. Up to 8 a pin is pulled up from power-on, and above that down.
_LAST_I2C_PIN, _LAST_PULLED_UP, _LAST_HEADER_PIN = 3, 8, 27
_HARMFUL_AT_BOOT = (
    "boot",
    "alert",
    "contactor",
    "precharge",
    "charge_contactor",
    "heater",
    "charge_allowed",
    "host_off",
    *SPARES,
)
# The chip's own pre-discharge: its longest time-out, and the gap at which it closes sooner.
PREDISCHARGE_S, PREDISCHARGE_GAP_V = 2.55, 0.5
_NEED_A_CONTACTOR = ("charge_contactor", "contactor_feedback")


def _pin(meaning: str) -> Any:
    return setting(0, 511, meaning, None)


class Gpio(Table):
    chip: str | None = described("The GPIO device. Default: the Pi's header.", None)
    boot: int | None = _pin("Output: wakes the chip through TS1, or TS2 on a BQ76952.")
    alert: int | None = _pin("Input: the chip's ALERT pin.")
    contactor: int | None = _pin("Output: the main contactor.")
    precharge: int | None = _pin(
        "Output: switches the precharge resistor, across the contactor or else the discharge FET."
    )
    charge_contactor: int | None = _pin("Output: the contactor of a separate charge port.")
    contactor_feedback: int | None = _pin("Input: active while the main contactor is closed.")
    load_live: int | None = _pin("Input: active while the load is near the pack's voltage.")
    interlock: int | None = _pin("Input: active while the interlock loop is closed.")
    insulation: int | None = _pin("Input: active while an insulation monitor finds no fault.")
    heater: int | None = _pin("Output: the heater.")
    fan: int | None = _pin("Output: the fan.")
    led: int | None = _pin("Output: the status LED.")
    buzzer: int | None = _pin("Output: the buzzer.")
    heartbeat: int | None = _pin("Output: toggles in every healthy cycle, for a watchdog.")
    charge_allowed: int | None = _pin(
        "Output: charger enable. It drops before the charge FET opens, if there is time."
    )
    host_off: int | None = _pin("Output: cuts the host's supply until a charger is connected.")
    spare_1: int | None = _pin("Output: active while a [[rule]] with this `output` is active.")
    spare_2: int | None = _pin("Output: as `spare_1`.")
    spare_3: int | None = _pin("Output: as `spare_1`.")
    spare_4: int | None = _pin("Output: as `spare_1`.")
    active_low: list[str] = described("The names of the lines that are active when low.", [])

    @property
    def pins(self) -> dict[str, int]:
        return self.model_dump(exclude={"chip", "active_low"}, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        pins = self.pins
        for name in self.active_low:
            require(
                name in pins and name not in ("boot", "alert"),
                f"active_low names {name}, which is not a line here that can be inverted.",
            )
        for name, pin in pins.items():
            first = next(other for other in pins if pins[other] == pin)
            require(first == name, f"{first} and {name} are both on GPIO {pin}. Move one.")
            require(
                name not in _NEED_A_CONTACTOR or "contactor" in pins,
                f"{name} needs a main contactor. Set contactor too.",
            )
            if self.chip is None:
                self._check_on_a_pi(name, pin)
        require("load_live" not in pins or "precharge" in pins, "load_live needs precharge too.")
        return self

    def _check_on_a_pi(self, name: str, pin: int) -> None:
        require(
            _LAST_I2C_PIN < pin <= _LAST_HEADER_PIN,
            f"{name} = {pin} is not free on a Pi's header. Use GPIO 4 to 27, by BCM number.",
        )
        low = name in self.active_low
        require(
            name not in _HARMFUL_AT_BOOT or low == (pin <= _LAST_PULLED_UP),
            f"{name} = {pin} would be active whenever the Pi boots. "
            f"Use GPIO {'4 to 8 for an active-low line' if low else '9 to 27'}.",
        )


class Precharge(Table):
    resistor_ohm: float = setting(
        0.1,
        10_000,
        "The precharge resistor. `[gpio] precharge` switches it, or else a BQ76952's PDSG pin.",
    )
    gap_percent: float = setting(
        1,
        20,
        "Precharge is complete once the resistor drops less than this share of the pack voltage.",
        5.0,
    )
    timeout_s: float = setting(2.5, 60, "The time-out of one precharge attempt.", 5.0)
    tries: int = setting(1, 10, "After this many failed attempts, the fault locks.", 3)


class Thermal(Table):
    heater_supply: Literal["pack", "external"] | None = described(
        "`pack` or `external`. Unless it is `external`, the heater leaves an SOC reserve.", None
    )
    heater_reserve_percent: float | None = setting(
        0,
        100,
        "Below this SOC the heater runs only with a charger. Default: 30, or 10 with an inverter.",
        None,
    )
    heater_on_c: float = setting(-40, 40, "The heater starts when any sensor is below this.", 5.0)
    heater_off_c: float = setting(
        -40, 40, "The heater stops when all sensors are above this.", 10.0
    )
    fan_off_c: float = setting(0, 80, "The fan stops when all sensors are below this.", 30.0)
    fan_on_c: float = setting(0, 80, "The fan starts when any sensor is above this.", 35.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.heater_on_c < self.heater_off_c <= self.fan_off_c < self.fan_on_c,
            "heater_on_c, heater_off_c, fan_off_c and fan_on_c must rise in that order.",
        )
        return self
