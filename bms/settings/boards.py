"""The boards that `bms init` knows, by their makers' documents. None has been tried."""

from typing import Any, NamedTuple

from drivers.families import CHIPS


class KnownBoard(NamedTuple):
    title: str
    # The keys of [afe]. Without a shunt, the board is the owner's own.
    afe: dict[str, Any]
    most_a: float = 2000
    most_v: float = 80
    short_circuit_a: float = 100_000
    bleed_ohm: float | None = None
    bleed_w: float = 2.0
    # Its own precharge resistor, the capacitor that this suits, and who switches it.
    precharge_ohm: float | None = None
    most_f: float = 100
    precharge_by_chip: bool = False
    # What its owner must do first.
    advice: str = "Check [afe] against the board: `bms probe` finds the address and the CRC."


BOARDS = {
    "libre-solar-c1": KnownBoard(
        "Libre Solar BMS C1, revision 0.4",
        {
            "chip": "bq76952",
            "crc": False,
            "shunt_mohm": 0.3,
            "thermistors": [1, 3],
            "switch_thermistor": "dchg",
        },
        most_a=100,
        most_v=60,
        short_circuit_a=270,
        # Through the chip: its own switch, and two input resistors of 20 Ω.
        bleed_ohm=68,
        bleed_w=0.8,
        precharge_ohm=40,
        most_f=0.005,
        precharge_by_chip=True,
        advice="Hold its ESP32 in reset, or erase it. Its FETs need a heat sink.",
    ),
    "libre-solar-15s80": KnownBoard(
        "Libre Solar BMS 15S80, with its Switch-N-Sense power board",
        {"chip": "bq76940", "crc": True, "shunt_mohm": 1.5, "thermistors": [1, 2, 3]}
        | {"thermistor_beta_k": 3435},
        most_a=80,
        bleed_ohm=33,
        precharge_ohm=99,
        advice="Hold its STM32 in reset, or erase it. Count its shunts: two of 3 mΩ make the "
        "1.5 mΩ below. The precharge line is pin 6 of JP5.",
    ),
    "ti-bq76920evm": KnownBoard(
        "TI BQ76920EVM",
        {"chip": "bq76920", "crc": False, "shunt_mohm": 1.0, "thermistors": [1]},
        most_a=15,
        most_v=25,
        bleed_ohm=200,
        bleed_w=0.3,
        advice="Take the gauge's four jumpers off J12, and open all of S3. Its logic is 2.5 V, "
        "and its thermistor sits on the board: move that to the cells.",
    ),
    **{
        name: KnownBoard(f"a board of your own, with a {name.upper()}", {"chip": name})
        for name in CHIPS
    },
}
