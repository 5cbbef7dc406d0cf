"""What the bench test found, as Markdown."""

from collections.abc import Iterator

from bms.commissioning.programme import Progress
from bms.settings.afe import Afe
from bms.settings.pack import Pack
from bms.settings.writing import as_toml
from bms.versions import version

# What TI's documents leave open, and the step that settles it for this board.
_OPEN_POINTS = {
    "Does an open thermistor read as open?": ("Thermistors", "bq769"),
    "Does the chip take the ship sequence, and wake again?": ("Ship mode", "bq769"),
    "Does it take settings with the driver's wait before a checksum?": ("I2C bus", "bq76952"),
    "Do the FETs close again after ALL_FETS_OFF?": ("Switches", "bq76952"),
    "Does its watchdog open the FETs?": ("Dead host", "bq76952"),
    "Does a brief hold restart the pre-discharge, and does PDSG outlast it?": ("", "bq76952"),
    "Does the bus answer in soft shutdown?": ("", "bq76952"),
}
_ANSWERS = {"passed": "yes", "FAILED": "see the step that failed", "not tried": "not tried"}


def verdict(progress: Progress, simulated: bool) -> str:
    results, where = progress.results, ", on the simulator" * simulated
    if failed := [name for name, result in results.items() if result.verdict == "FAILED"]:
        return f"FAILED{where}: {', '.join(failed)}. Connect no cells. Mend it, and run this again."
    if left := [name for name, result in results.items() if result.verdict != "passed"]:
        return f"NOT FINISHED{where}. Run this again to go on with: {', '.join(left)}."
    return f"All {len(results)} steps passed{where}."


def calibration_table(progress: Progress) -> str:
    return as_toml({"calibration": progress.calibration}).partition("\n\n")[2]


def report(progress: Progress, pack: Pack, afe: Afe, simulated: bool, date: str) -> str:
    chips = " and ".join(f"{module.chip} at {module.address:#04x}" for module in afe.modules)
    lines = [
        "# Commissioning report",
        "",
        f"**{verdict(progress, simulated)}**",
        "",
        _text(f"{pack.name}: {pack.title}, on {chips}. Cellwarden {version()}, {date}."),
        *(
            ["", "No board was tested: a simulated technician worked on an emulated one."]
            * simulated
        ),
        *(line for text in pack.warnings for line in ("", f"**NOT SAFE:** {_text(text)}")),
        "",
        "| Step | Result | Found |",
        "|---|---|---|",
        *(f"| {name} | {r.verdict} | {_text(r.text)} |" for name, r in progress.results.items()),
        "",
        "## What TI leaves open",
        "",
        "| Question | On this board |",
        "|---|---|",
        *_open_points(progress, afe),
        "",
        "## Not tried",
        "",
        *(f"- {text}" for text in _not_tried(progress, pack)),
    ]
    if progress.calibration:
        lines += ["", "## For the pack file", "", "```toml", calibration_table(progress) + "```"]
    return "\n".join(lines) + "\n"


def _open_points(progress: Progress, afe: Afe) -> Iterator[str]:
    for question, (step, family) in _OPEN_POINTS.items():
        if any(module.chip.startswith(family) for module in afe.modules):
            result = progress.results.get(step)
            yield f"| {question} | {_ANSWERS[result.verdict] if result else 'not tried'} |"


def _not_tried(progress: Progress, pack: Pack) -> Iterator[str]:
    yield "The current trips, and the heat of the FETs: a ladder gives too little current."
    if pack.precharge:
        yield "The precharge into a real load's capacitor."
    if "Dead host" not in progress.results:
        yield "A dead host: this chip would leave its FETs closed. See docs/safety.md."
    if pack.gpio.host_off is not None:
        yield "[gpio] host_off, and the circuit that wakes the host."
    yield "The links, and the service. docs/pi.md has their checks."


def _text(text: str) -> str:
    """It stays text in a table."""
    escaped = (f"\\{c}" if c in "\\|<>[]*&!" else c if c.isprintable() else " " for c in text)
    return "".join(escaped)
