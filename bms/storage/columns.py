"""Column names in the Battery Data Format, shared by the run log and the log reader."""

TIME = "Test Time / s"
CURRENT = "Current / A"
VOLTAGE = "Voltage / V"
CAUSES = "Raised"
BETWEEN_CAUSES = " | "
LIMITS = ("Cell Min Limit / V", "Cell Max Limit / V")
FORMAT = "Cellwarden Log Format"
FORMAT_NUMBER = 1
STAGE = "Charge Stage"
UNIX_TIME = "Unix Time / s"
# Of a history, whose other columns are means.
PEAKS = tuple(
    f"{end} {quantity}"
    for quantity in ("Current / A", "Cell Voltage / V", "Temperature / degC")
    for end in ("Min", "Max")
)
EVENTS = "Events"


def cell_voltage(number: int) -> str:
    return f"Cell {number} Voltage / V"


def temperature(number: int) -> str:
    return f"Surface Temperature T{number} / degC"
