"""The addresses, codes and bits that the driver uses, from TI's reference manual (SLUUBY2B)."""

from enum import IntEnum

ADDRESS = 0x08
DEVICE_NUMBER = 0x7695
INPUTS = 16

# Direct commands
CONTROL_STATUS, SAFETY_STATUS_A, BATTERY_STATUS, CELL_1 = 0x00, 0x03, 0x12, 0x14
CODE, BUFFER, CHECKSUM, LENGTH = 0x3E, 0x40, 0x60, 0x61
LD, ALARM_STATUS, DIE_TEMPERATURE, FET_STATUS = 0x38, 0x62, 0x68, 0x7F
# In the order of their temperatures, which follow the die's, and of their settings.
PINS = ("cfetoff", "dfetoff", "alert", "ts1", "ts2", "ts3", "hdq", "dchg", "ddsg")

# Control Status
DEEPSLEEP = 0x0004
# Battery Status
CFGUPDATE, POR, WD, SEC, PF, SLEEP = 0x0001, 0x0008, 0x0010, 0x0300, 0x1000, 0x8000
FULL_ACCESS, SD_CMD = 0x0100, 0x2000
# Alarms
ADSCAN, BALANCING, FULLSCAN = 0x0002, 0x0004, 0x0080
# Safety A, B and C, as one number with A in its lowest byte.
CUV, COV, OCC, OCD1, SCD = 0x04, 0x08, 0x10, 0x20, 0x80
UTC, UTD, OTC, OTD, OTINT, OTF = 0x0100, 0x0200, 0x1000, 0x2000, 0x4000, 0x8000
HWDF, OCDL, SCDL, OCD3 = 0x020000, 0x200000, 0x400000, 0x800000
# FET Status, where 1 is on.
CHG_ON, DSG_ON, PDSG_ON, ANY_FET_ON = 0x01, 0x04, 0x08, 0x0F
# FET_CONTROL, where 1 holds off, and the order is the other way round.
HOLD_CHARGE, HOLD_DISCHARGE = 0x0C, 0x03
# Manufacturing Status
FET_EN = 0x0010
# A pin's setting: its function, and the one that is special to that pin.
PIN_FUNCTION, SPECIAL = 0x03, 0x02


class Subcommand(IntEnum):
    """All that can be sent. None reaches OTP, the fuse, the seal or the bus mode."""

    DEVICE_NUMBER = 0x0001
    EXIT_DEEPSLEEP = 0x000E
    DEEPSLEEP = 0x000F
    SHUTDOWN = 0x0010
    RESET = 0x0012
    FET_ENABLE = 0x0022
    MANUFACTURING_STATUS = 0x0057
    DASTATUS5 = 0x0075
    DASTATUS6 = 0x0076
    DASTATUS7 = 0x0077
    CB_ACTIVE_CELLS = 0x0083
    SET_CFGUPDATE = 0x0090
    EXIT_CFGUPDATE = 0x0092
    ALL_FETS_OFF = 0x0095
    ALL_FETS_ON = 0x0096
    FET_CONTROL = 0x0097
    SLEEP_DISABLE = 0x009A
    OCDL_RECOVER = 0x009B
    SCDL_RECOVER = 0x009C


class Setting(IntEnum):
    """All of the data memory that can be written, each with its format for `struct`."""

    form: str

    def __new__(cls, address: int, form: str) -> "Setting":
        member = int.__new__(cls, address)
        member._value_, member.form = address, f"<{form}"
        return member

    CC_GAIN = 0x91A8, "f"
    CAPACITY_GAIN = 0x91AC, "f"
    CUV_OVERRIDE = 0x91D4, "H"
    COV_OVERRIDE = 0x91D6, "H"
    POWER_CONFIG = 0x9234, "H"
    COMM_IDLE_TIME = 0x923D, "B"
    SHUTDOWN_CELL_V = 0x923F, "h"
    SHUTDOWN_STACK_V = 0x9241, "h"
    SHUTDOWN_DELAY = 0x9243, "B"
    FET_OFF_DELAY = 0x9252, "B"
    SHUTDOWN_COMMAND_DELAY = 0x9253, "B"
    PROTECTION_CONFIGURATION = 0x925F, "H"
    ENABLED_A = 0x9261, "B"
    ENABLED_B = 0x9262, "B"
    ENABLED_C = 0x9263, "B"
    OPENS_CHG_A = 0x9265, "B"
    OPENS_CHG_B = 0x9266, "B"
    OPENS_CHG_C = 0x9267, "B"
    OPENS_DSG_A = 0x9269, "B"
    OPENS_DSG_B = 0x926A, "B"
    OPENS_DSG_C = 0x926B, "B"
    ALARM_MASK = 0x926D, "H"
    BODY_DIODE = 0x9273, "h"
    CUV_THRESHOLD = 0x9275, "B"
    CUV_DELAY = 0x9276, "H"
    COV_THRESHOLD = 0x9278, "B"
    COV_DELAY = 0x9279, "H"
    CUV_HYSTERESIS = 0x927B, "B"
    COV_HYSTERESIS = 0x927C, "B"
    OCC_THRESHOLD = 0x9280, "B"
    OCC_DELAY = 0x9281, "B"
    OCD1_THRESHOLD = 0x9282, "B"
    OCD1_DELAY = 0x9283, "B"
    SCD_THRESHOLD = 0x9286, "B"
    SCD_DELAY = 0x9287, "B"
    OCC_RECOVERY = 0x9288, "h"
    OCD3_THRESHOLD = 0x928A, "h"
    OCD3_DELAY = 0x928C, "B"
    OCD_RECOVERY = 0x928D, "h"
    OCDL_LIMIT = 0x928F, "B"
    OCDL_DECAY = 0x9290, "B"
    SCD_RECOVERY = 0x9294, "B"
    SCDL_LIMIT = 0x9295, "B"
    SCDL_DECAY = 0x9296, "B"
    OTC_THRESHOLD = 0x929A, "b"
    OTC_DELAY = 0x929B, "B"
    OTC_RECOVERY = 0x929C, "b"
    OTD_THRESHOLD = 0x929D, "b"
    OTD_DELAY = 0x929E, "B"
    OTD_RECOVERY = 0x929F, "b"
    OTF_THRESHOLD = 0x92A0, "B"
    OTF_DELAY = 0x92A1, "B"
    OTF_RECOVERY = 0x92A2, "B"
    OTINT_THRESHOLD = 0x92A3, "b"
    OTINT_DELAY = 0x92A4, "B"
    OTINT_RECOVERY = 0x92A5, "b"
    UTC_THRESHOLD = 0x92A6, "b"
    UTC_DELAY = 0x92A7, "B"
    UTC_RECOVERY = 0x92A8, "b"
    UTD_THRESHOLD = 0x92A9, "b"
    UTD_DELAY = 0x92AA, "B"
    UTD_RECOVERY = 0x92AB, "b"
    RECOVERY_TIME = 0x92AF, "B"
    HWD_DELAY = 0x92B2, "H"
    LOAD_DETECT_TIME = 0x92B4, "B"
    # A to D, with A lowest.
    PERMANENT_FAILS = 0x92C0, "I"
    CFETOFF_PIN = 0x92FA, "B"
    DFETOFF_PIN = 0x92FB, "B"
    ALERT_PIN = 0x92FC, "B"
    TS1_PIN = 0x92FD, "B"
    TS2_PIN = 0x92FE, "B"
    TS3_PIN = 0x92FF, "B"
    HDQ_PIN = 0x9300, "B"
    DCHG_PIN = 0x9301, "B"
    DDSG_PIN = 0x9302, "B"
    DA_CONFIGURATION = 0x9303, "B"
    VCELL_MODE = 0x9304, "H"
    FET_OPTIONS = 0x9308, "B"
    CHARGE_PUMP = 0x9309, "B"
    PCHG_START_V = 0x930A, "h"
    PCHG_STOP_V = 0x930C, "h"
    PREDISCHARGE_TIMEOUT = 0x930E, "B"
    PREDISCHARGE_STOP_DELTA = 0x930F, "B"
    OPEN_WIRE_PERIOD = 0x9314, "B"
    # The first cell's, and a 0 for each of the others.
    INTERCONNECTS = 0x9315, "h30x"
    BALANCING_CONFIGURATION = 0x9335, "B"
    BALANCING_MIN_C = 0x9336, "b"
    BALANCING_MAX_C = 0x9337, "b"
    BALANCING_DIE_MAX_C = 0x9338, "b"
    BALANCING_INTERVAL = 0x9339, "B"
