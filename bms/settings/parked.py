"""How long a pack lasts with no load and no charger."""

from bms.settings.pack import Pack

# With [gpio] host_off, an unused pack keeps this SOC.
PARKS_AT_PERCENT = 20.0
_FROM_PERCENT = 60.0


def parked_days(pack: Pack) -> float:
    """From 60 % to empty, at 25 °C."""
    own = max(pack.cell.cell.self_discharge_percent_per_month / 30, 1e-3)
    host = 100 * 24 * pack.likely_host_w / (pack.series * pack.cell.nominal_v * pack.capacity_ah)
    kept = 0.0 if pack.gpio.host_off is None else PARKS_AT_PERCENT - min(host, 3.0)
    return (_FROM_PERCENT - kept) / (own + host) + kept / own


def parked_text(pack: Pack) -> str:
    assumed = "" if pack.likely_host_w == pack.host_draw_w else " (assumed: set [pack] host_draw_w)"
    text = (
        f"empty after {parked_days(pack):.0f} days from {_FROM_PERCENT:g} %, "
        f"with a host of {pack.likely_host_w:g} W{assumed}"
    )
    if pack.gpio.host_off is not None:
        return f"{text} that turns itself off at {PARKS_AT_PERCENT:g} %"
    return f"{text}; the host then ruins the cells, unless [gpio] host_off is fitted"
