"""The chips' registers, as the driver last read them. Reading them anew would disturb a chip."""

from collections.abc import Iterable

from bms.settings.afe import Afe
from bms.trace.records import Step
from drivers.bq769x2.registers import BUFFER, CODE


def dump(afe: Afe, steps: Iterable[Step]) -> str:
    channels: dict[tuple[int, int], bytes] = {}
    codes: dict[int, int] = {}
    found: dict[tuple[int, str], bytes] = {}
    for bus, asked, answer in (call for step in steps for call in step.calls):
        if not (isinstance(bus, int) and isinstance(asked, tuple) and isinstance(answer, bytes)):
            continue
        address, write, _ = asked
        channels[bus, address] = write
        for number, module in enumerate(afe.modules, 1):
            channel = module.mux_channel
            chosen = (
                channel is None or channels.get((bus, module.mux_address)) == b"%c" % 2**channel
            )
            if (module.i2c_bus, module.address) != (bus, address) or not chosen:
                continue
            stride, mailbox = 1 + module.crc, module.chip == "bq76952"
            if mailbox and write[0] == CODE and write[1:]:
                codes[number] = int.from_bytes(write[1::stride][:2], "little")
            elif mailbox and write[0] == BUFFER and answer:
                found[number, f"subcommand {codes.get(number, 0):#06x}"] = answer[::stride]
            elif answer:
                for offset, byte in enumerate(answer[::stride]):
                    found[number, f"register {write[0] + offset:#04x}"] = bytes([byte])
    return "".join(
        f"{afe.modules[number - 1].chip} {number}, {place}: {data.hex(' ')}\n"
        for (number, place), data in sorted(found.items())
    )
