"""How well a cell file predicts logs that start from full.

python benchmarks/voltage_error.py CELL LOG...
"""

import sys
from pathlib import Path
from statistics import mean

from bms.lab.fit.campaign import read_test
from bms.lab.fit.response import predict
from bms.lab.reader.log import Log
from bms.settings.cell_file import load_cell

cell, errors_mv = load_cell(sys.argv[1]), []
for path in map(Path, sys.argv[2:]):
    test = read_test(Log(path))
    errors_mv.append(1000 * ((predict(cell, test) - test.voltage_v) ** 2).mean() ** 0.5)
    print(f"{errors_mv[-1]:6.1f} mV  {path.name}")
print(f"{mean(errors_mv):6.1f} mV  on average")
