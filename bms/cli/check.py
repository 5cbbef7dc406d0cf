"""`bms check`: the limits in force, and the register values that they become."""

from dataclasses import asdict

from bms.cli.tables import print_table
from bms.control.fault_table import fault_table
from bms.settings.chip import encode_for_chip
from bms.settings.pack import Afe, Pack
from bms.settings.pack_file import load_pack
from drivers.bq769x0 import registers
from drivers.bq769x0.chips import CHIPS
from drivers.bq769x0.conversions import TYPICAL

_REGISTERS = ("PROTECT1", "PROTECT2", "PROTECT3", "OV_TRIP", "UV_TRIP")


def check(name: str) -> None:
    pack = load_pack(name)
    print(f"{pack.source} is valid.\n")
    _print_pack(pack)
    print()
    print_table(
        [("Fault", "Trips", "Releases", "Blocks", "Recovery")]
        + [
            (
                rule.name,
                rule.describe(rule.trip),
                rule.describe(rule.release),
                " and ".join(rule.blocks) or "nothing",
                rule.recovery.value,
            )
            for rule in fault_table(pack)
        ]
    )
    print()
    if pack.afe:
        _print_chip(pack, pack.afe)
    else:
        print("There is no [afe] table, so this pack is for simulation and replay only.")
    for note in pack.notes:
        print(f"\nNote: {note}")


def _print_pack(pack: Pack) -> None:
    balancing, charge = pack.balancing, pack.charge
    means = f"{balancing.bleed_ohm:g} Ω"
    if balancing.active:
        means = f"{balancing.transfer_a:g} A to a neighbour"
    bleeding = (
        f"above {balancing.start_v:g} V and {1000 * balancing.spread_v:g} mV apart, "
        f"{means}, at most {balancing.max_power_w:g} W"
    )
    print_table(
        [
            ("Pack", pack.title),
            ("Cell data", " ".join(pack.cell.cell.source.split())),
            ("Rated", f"{pack.rated_current_a:g} A"),
            ("Full", f"{charge.cell_v * pack.series:g} V and under {charge.tail_current_a:g} A"),
            ("Balancing", bleeding if balancing.enabled else "off"),
        ]
    )


def _print_chip(pack: Pack, afe: Afe) -> None:
    encoded = encode_for_chip(pack, afe)
    inputs = " ".join(str(index + 1) for index in CHIPS[afe.chip].inputs(pack.series))
    print(
        f"{afe.chip} at {afe.address:#04x}, {'with' if afe.crc else 'without'} CRC, "
        f"{afe.shunt_mohm:g} mΩ shunt. Cells on inputs {inputs}.\n"
    )
    asked = asdict(pack.limits.protections)
    print_table(
        [("In the chip", "Asked", "Programmed")]
        + [(k, f"{asked[k]:.4g}", f"{v:.4g}") for k, v in asdict(encoded.programmed).items()]
    )
    print()
    for name in _REGISTERS:
        print(f"{name:<8} = 0x{encoded.registers[getattr(registers, name)]:02X}")
    print(
        f"\nOV_TRIP and UV_TRIP are for a typical chip ({TYPICAL.gain_uv} µV, "
        f"{TYPICAL.offset_mv} mV). The driver uses each chip's own calibration."
    )
