"""The status's reasons for a stage, a limit or an open switch, as words for an owner."""

from bms.links.meanings import meaning

STAGES = {
    "bulk": "The pack takes whatever charge is on offer (bulk).",
    "absorption": "The pack is nearly full, and is being topped up (absorption).",
    "rest": "The pack has charged enough, and asks for no more (rest).",
    "float": "The pack is held at a gentle voltage (float).",
}
# Why a stage began, and why a full charge is due.
CHARGING = {
    "start": "Every first start begins with this stage.",
    "soc": "The SOC has fallen since the last charge.",
    "voltage": "The voltage has fallen since the last charge.",
    "charge_voltage": "It has reached the charge voltage.",
    "full": "It is full.",
    "time_limit": "The time for topping up is over.",
    "ceiling": "It has reached the SOC ceiling.",
    "ceiling_lifted": "The SOC ceiling has been lifted.",
    "periodic": "the last one was long ago",
    "soc_unsure": "the SOC has become unsure",
    "cells_uneven": "the cells need balancing",
}
_REASONS = {
    "rated_current": "the pack's rating",
    "overcurrent_limit": "just under the over-current trip",
    "cell_voltage": "a cell is near its voltage limit",
    "charge_limit": "what the cells take at this temperature",
    "cold": "the pack is cold",
    "hot": "the pack is hot",
    "soc": "the pack is nearly full or empty",
    "recovering": "an empty cell is being charged gently",
    "body_diode": "the other switch is open, so current would heat its body diode",
    "charge_stage": "the pack has charged enough",
    "rising": "the limit is rising gradually",
    "charge_voltage": "the charge stage's voltage",
    "no_charge": "no charge is wanted now",
    "all_packs": "what all packs take together",
    "switch_open": "the switch is open",
    "boot": "the BMS is starting",
    "self_test": "the BMS is testing itself",
    "shutdown": "the BMS has stopped",
    "no_measurement": "there is no valid measurement",
    "load_check": "the board is checking whether the load has gone",
    "precharge": "the load is being precharged",
    "reading_check": "the BMS is checking that its readings move",
    "switch_check": "the BMS is checking its switches",
    "bus_voltage": "the other packs' voltage is too far from this one's",
    "soc_unknown": "your rule needs an SOC, and there is none yet",
    "front_end": "the board has not closed it yet",
}


def reason_text(reason: str) -> str:
    if reason.startswith(("held_by_", "set_by_")):
        return reason.replace("_", " ", 2)
    return _REASONS.get(reason) or meaning(reason).what
