"""Column names in the Battery Data Format, shared by the run log and the log reader."""

TIME = "Test Time / s"
CURRENT = "Current / A"
VOLTAGE = "Voltage / V"
COUNTER = "Net Capacity / Ah"
FORMAT = "Cellwarden Log Format"
FORMAT_NUMBER = 1


def cell_voltage(number: int) -> str:
    return f"Cell {number} Voltage / V"


def temperature(number: int) -> str:
    return f"Surface Temperature T{number} / degC"
