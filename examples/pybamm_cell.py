"""The BMS in closed loop on PyBaMM's electrochemical LG M50. It needs `pip install pybamm`."""

import pybamm

from bms.testing import Bench


class PybammCell:
    """A `bms.testing.CellModel`. PyBaMM takes a discharge as positive."""

    def __init__(self, soc: float) -> None:
        values = pybamm.ParameterValues("Chen2020")
        # The BMS is to stop the cell, and not the solver.
        values.set_initial_state(soc)
        values.update({"Lower voltage cut-off [V]": 1.5, "Upper voltage cut-off [V]": 4.6})
        values.update({"Current function [A]": "[input]", "Ambient temperature [K]": "[input]"})
        model = pybamm.lithium_ion.SPMe({"thermal": "lumped"})
        self._simulation = pybamm.Simulation(model, parameter_values=values)
        self._first_percent = 100 * soc
        self.step(0.0, 1.0, 25.0)

    def step(self, current_a: float, seconds: float, ambient_c: float) -> None:
        inputs = {"Current function [A]": -current_a, "Ambient temperature [K]": ambient_c + 273.15}
        end = self._simulation.step(seconds, inputs=inputs, save=False)
        self.voltage_v = float(end["Voltage [V]"].entries[-1])
        self.temperature_c = float(end["Volume-averaged cell temperature [C]"].entries[-1])
        taken_ah = float(end["Discharge capacity [A.h]"].entries[-1])
        self.soc_percent = self._first_percent - 100 * taken_ah / 5.15


def main() -> None:
    pack = {"pack": {"cell": "lg-m50", "series": 3}}
    cells = [PybammCell(soc) for soc in (0.80, 0.80, 0.86)]
    bench = Bench(pack, "direct", cell_models=cells, cycle_s=5)
    # The charger is set too high, and one cell is ahead.
    bench.step(
        do="charge", current_a=1.4, voltage_v=13.2, duration_s=3600, until_fault="cell_overvoltage"
    )
    bench.step(do="rest", duration_s=10)
    print(f"Stopped at {bench.truth.time_s:.0f} s: {bench.status['faults'][-1]['cause']}")
    assert not bench.status["charge_switch"]
    assert max(bench.truth.cell_v) < 4.25


if __name__ == "__main__":
    main()
