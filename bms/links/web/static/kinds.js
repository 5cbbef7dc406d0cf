// What each chart of the history shows.
import { fixed, signed } from "./dom.js";
import { across, highest, known, lowest, median } from "./numbers.js";

const EDGE = { width: 0.5 };

// A peak that is one pixel wide must not hide from the cursor.
function extremes(low, high, digits, unit) {
  return (n, from, to) => {
    const [lows, highs] = [low, high].map((column) => known(column.slice(Math.min(from, n), Math.max(to, n) + 1)));
    return lows.length ? `${lowest(lows).toFixed(digits)} to ${fixed(highest(highs), digits, unit)}` : "unknown";
  };
}

export function between(title, unit, digits, least, low, high) {
  return {
    title: `${title}, ${unit}`, least, columns: [high, low], lines: [{}, { dash: [4, 3] }], band: [1, 2],
    read: extremes(low, high, digits, unit),
  };
}

export function single(title, unit, digits, least, column) {
  return { title: `${title}, ${unit}`, least, columns: [column], lines: [{}], read: (n) => fixed(column[n], digits, unit) };
}

// The followed cell is drawn last, and thick.
export function oneAmong(cells, followed) {
  return {
    columns: [...cells.filter((_, n) => n !== followed - 1), cells[followed - 1]],
    lines: [...cells.slice(1).map(() => ({ tone: "faint", width: 1 })), { width: 2.5 }],
  };
}

function offsets(cells, followed) {
  const middle = across(cells, median);
  const each = cells.map((cell) => cell.map((volts, n) => (volts == null ? null : 1000 * (volts - middle[n]))));
  const own = each[followed - 1];
  return {
    title: `Cell ${followed} from the middle, mV`, least: 20, ...oneAmong(each, followed),
    read: (n) => (own[n] == null ? "unknown" : `${signed(own[n])} mV`),
  };
}

function withoutWild(kind, wild) {
  if (!wild.includes(true)) return { ...kind, calm: null };
  const calm = [lowest, highest].flatMap((end) => across(kind.columns, end).filter((_, n) => !wild[n]));
  return { ...kind, calm, title: known(calm).length ? `${kind.title} (spikes go off the scale)` : kind.title };
}

function currents(h) {
  const range = extremes(h.current_min_a, h.current_max_a, 1, "A");
  return {
    ...single("Current in", "A", 1, 2, h.current_a),
    columns: [h.current_max_a, h.current_min_a, h.current_a], lines: [EDGE, EDGE, {}], band: [1, 2],
    read: (n, from, to) => range(n, from, to) + (h.current_a[n] == null ? "" : `, mean ${h.current_a[n].toFixed(1)}`),
  };
}

export function kinds(h, followed) {
  const soc = {
    ...single("Charge", "%", 1, 0, h.soc), range: [-16, 102], stages: true,
    read: (n) => [fixed(h.soc[n], 1, "%"), h.stage?.[n]].filter(Boolean).join(", "),
  };
  const voltage = single("Pack", "V", 2, 0.5, h.pack_v);
  if (!h.cell_v) return [soc, single("Current in", "A", 1, 2, h.current_a), voltage];
  const cells = [between("Cells", "V", 3, 0.05, h.cell_min_v, h.cell_max_v)];
  const apart = h.cell_v.length > 1 && followed <= h.cell_v.length ? [offsets(h.cell_v, followed)] : [];
  return [
    soc, currents(h), voltage, between("Temperature", "°C", 1, 4, h.temperature_min_c, h.temperature_max_c),
    ...[...cells, ...apart].map((kind) => withoutWild(kind, h.wild)),
  ];
}
