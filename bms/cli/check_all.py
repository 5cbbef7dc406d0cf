"""What `bms check --all` adds: the charge stages, every fault and the chip's registers."""

from dataclasses import asdict

from bms.cli.check import programmed
from bms.cli.tables import print_table
from bms.safety import Rule, fault_table
from bms.settings.afe import Afe
from bms.settings.chip import encode_for_chip, shown_registers, trip_ranges
from bms.settings.modules import boards
from bms.settings.pack import Pack
from bms.settings.rules import READINGS
from bms.settings.safety_limits import safety_limits
from drivers.families import FAMILY_OF
from hal.front_end import TripRange


def print_everything(pack: Pack) -> None:
    print()
    _print_pack(pack)
    ranges = trip_ranges(pack, pack.afe) if pack.afe else {}
    outputs = {rule.name: f", switches {rule.output}" for rule in pack.rules if rule.output}
    print()
    print_table(
        [("Fault", "Trips", "Releases", "Blocks", "Recovery")]
        + [
            (
                rule.name,
                _trips(rule, ranges.get(rule.hardware) if rule.hardware else None),
                rule.describe(rule.release),
                (" and ".join(rule.blocks) or "nothing") + outputs.get(rule.name, ""),
                rule.recovery.value,
            )
            for rule in fault_table(safety_limits(pack))
        ]
    )
    print(f"\nA [[rule]] of your own can watch: {', '.join(READINGS)}.\n")
    if pack.afe:
        _print_chip(pack, pack.afe)


def _trips(rule: Rule, in_chip: TripRange | None) -> str:
    """Where the chip is the faster, the software's delay is only a fallback."""
    text = rule.describe(rule.trip)
    if in_chip and in_chip.longest_s < rule.trip.for_s and in_chip.lowest <= rule.trip.value:
        return f"{text.partition(' for ')[0]} for {_delays(in_chip)}, by the chip"
    return text


def _delays(span: TripRange) -> str:
    scale, unit = (
        (1, "s") if span.longest_s >= 1 else (1e3, "ms") if span.longest_s >= 1e-3 else (1e6, "µs")
    )
    return f"{scale * span.shortest_s:.3g} to {scale * span.longest_s:.3g} {unit}"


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
            ("Cell data", " ".join(pack.cell.cell.source.split())),
            ("Full", f"{charge.cell_v * pack.series:g} V and under {charge.tail_current_a:g} A"),
            ("Stages", _stages(pack)),
            ("Asks for", _requests(pack)),
            ("Balancing", bleeding if balancing.enabled else "off"),
        ]
    )


def _stages(pack: Pack) -> str:
    charge = pack.charge
    after = f"float at {charge.float_v * pack.series:g} V" if charge.float_v else "rest"
    ceiling = f"; most charges stop at {charge.ceiling_percent:g} %" * (
        charge.ceiling_percent < 100
    )
    return (
        f"bulk to {pack.absorption_v * pack.series:g} V, absorption for at most "
        f"{charge.absorption_s / 60:g} min once full, then {after}{ceiling}; "
        f"bulk again {charge.rebulk_percent:g} points lower"
    )


def _requests(pack: Pack) -> str:
    days, below = pack.charge.full_every_days, pack.charge.force_below_percent
    full = f"a full charge every {days:g} days" if days else "no regular full charge"
    forced = f"a forced charge below {below:g} %" if below else "no forced charge"
    return f"{full}, and {forced}"


def _print_chip(pack: Pack, afe: Afe) -> None:
    encoded = encode_for_chip(pack, afe)
    for module, board in zip(afe.modules, boards(afe, pack.series), strict=True):
        inputs = " ".join(str(index + 1) for index in board.inputs)
        where = f" on bus {module.i2c_bus}" * bool(afe.module)
        where += "" if module.mux_channel is None else f", channel {module.mux_channel}"
        shunt = f", {afe.shunt_mohm:g} mΩ shunt" * (module is afe)
        print(
            f"{module.chip} at {module.address:#04x}{where}, {'with' if module.crc else 'without'} "
            f"CRC{shunt}. Cells on inputs {inputs}."
        )
    print()
    asked = asdict(pack.protections)
    print_table(
        [("In the chip", "Asked", "Programmed")]
        + [(k, f"{asked[k]:.4g}", f"{v:.4g}") for k, v in programmed(encoded).items()]
    )
    print()
    print_table(
        [("Over TI's tolerances", "It trips at", "After")]
        + [
            (
                trip,
                f"{span.lowest:.4g} to {span.highest:.4g} {trip.unit}",
                _delays(span),
            )
            for trip, span in trip_ranges(pack, afe).items()
        ]
    )
    print()
    registers = shown_registers(pack, afe)
    for name, value in registers.items():
        print(f"{name:<{max(map(len, registers))}} = 0x{value:02X}")
    print(f"\n{FAMILY_OF[afe.chip].remark}")
