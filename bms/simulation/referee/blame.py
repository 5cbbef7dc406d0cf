"""Whether any BMS could have stopped a harm, on this hardware and with what has broken."""

from bms.settings.outcomes import Kind
from bms.simulation.referee.finding import Unstoppable
from hal.lines import Output
from sim_backend.pack import SimulatedPack

INTO_CELLS = (
    Kind.OVERCHARGED, Kind.CHARGED_COLD, Kind.CHARGED_HOT, Kind.CHARGED_TOO_FAST, Kind.PLATED,
)  # fmt: skip
_HUGE = 5


def by_charging(kind: Kind, current_a: float) -> bool:
    return kind in INTO_CELLS or (kind is Kind.FET_OVERHEATED and current_a > 0)


def unstoppable(
    plant: SimulatedPack, kind: Kind, current_a: float, before: Unstoppable | None, began: bool
) -> Unstoppable | None:
    """None if the BMS is to blame. A cell that nothing pushes further keeps its cause `before`."""
    if kind is Kind.OVERDISCHARGED:
        return _drain(plant, current_a, before, began)
    if kind is Kind.OVERHEATED:
        return Unstoppable.STUCK_LINE if plant.failures.lines_broken else None
    # The other strings then overcharge what is left of that one.
    failed = plant.cells.dead or plant.network.shorted
    if kind is Kind.OVERCHARGED and failed and plant.network.strings > 1:
        return Unstoppable.FAILED_CELL
    if kind is Kind.OVERCHARGED and plant.device.transfers and _unreachable(plant):
        return Unstoppable.UNREACHABLE_CHIP
    if kind is Kind.FET_OVERHEATED and not began:
        return before
    if kind is Kind.FET_OVERHEATED and plant.current_a > _HUGE * plant.fets.rated_a:
        return Unstoppable.HUGE_CHARGER
    # Less than the host takes reaches no cell, as when a load's capacitor follows the pack down.
    if kind is Kind.OVERCHARGED and current_a <= plant.host_a and not began:
        return before
    charge = by_charging(kind, current_a)
    if kind in (Kind.REVIVED_TOO_FAST, Kind.EMPTIED_BY_HEATER) or _has_contactor(plant, charge):
        return None
    if plant.failures.charge_switch_shorted if charge else plant.failures.discharge_switch_shorted:
        return Unstoppable.SHORTED_SWITCH
    # By itself the chip still guards the voltage of every cell that it is not bleeding.
    unguarded = kind is not Kind.OVERCHARGED or plant.device.bleeding
    return Unstoppable.UNREACHABLE_CHIP if _unreachable(plant) and unguarded else None


def _drain(
    plant: SimulatedPack, current_a: float, before: Unstoppable | None, began: bool
) -> Unstoppable | None:
    cell, device = int(plant.cells.voltage_v.argmin()), plant.device
    if plant.cells.dead or plant.network.shorted:
        return Unstoppable.FAILED_CELL
    if current_a < 0:
        shorted = plant.failures.discharge_switch_shorted and not _has_contactor(plant, False)
        return Unstoppable.SHORTED_SWITCH if shorted else None
    if cell in device.bleeding or any(donor == cell for donor, _ in device.transfers):
        return Unstoppable.UNREACHABLE_CHIP if _unreachable(plant) else None
    if not began:
        return before
    if cell in plant.failures.bleed_stuck:
        return Unstoppable.STUCK_BLEED
    if plant.host_mean_a / plant.network.strings <= plant.cells.self_discharge_a()[cell]:
        return Unstoppable.SELF_DISCHARGE
    # A host that can cut its own supply answers for its draw.
    can_leave = Output.HOST_OFF in plant.panel.spec.outputs and not plant.failures.lines_broken
    return None if can_leave else Unstoppable.HOST_DRAW


def _unreachable(plant: SimulatedPack) -> bool:
    return plant.failures.bus_error_rate >= 1 or plant.failures.writes_ignored


def _has_contactor(plant: SimulatedPack, charge: bool) -> bool:
    fitted = plant.panel.spec.outputs
    if charge and Output.CHARGE_CONTACTOR in fitted:
        return True
    return Output.CONTACTOR in fitted and not plant.failures.contactor_welded
