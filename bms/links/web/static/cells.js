// Each cell's distance from the pack's middle, and its trend.

import { $, fixed, make, put, signed, stretch, withCode } from "./dom.js";
import { followCell, followedCell } from "./history.js";
import { highest, known, lowest, median } from "./numbers.js";

const SCALES_MV = [20, 50, 100, 200, 500, 1000, 5000];
const scaleFor = (values) => SCALES_MV.find((mv) => known(values).every((value) => Math.abs(value) <= mv)) ?? 5000;

function changeMv(days) {
  const values = known(days);
  const run = Math.min(3, values.length >> 1);
  return run ? median(values.slice(-run)) - median(values.slice(0, run)) : null;
}

function trend(days, scaleMv) {
  if (changeMv(days) == null) return make("span", "trend");
  const [svg, line] = ["svg", "polyline"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", `0 ${-1.1 * scaleMv} ${days.length - 1} ${2.2 * scaleMv}`);
  svg.setAttribute("preserveAspectRatio", "none");
  line.setAttribute("points", days.flatMap((mv, day) => (mv == null ? [] : `${day},${-mv}`)).join(" "));
  svg.append(line);
  return make("span", "trend", svg, signed(changeMv(days)));
}

// The buttons stay from one second to the next, so that they keep the keyboard's focus.
function buttons(count) {
  if ($("cells").children.length !== count) {
    $("cells").replaceChildren(...Array.from({ length: count }, (_, n) => {
      const button = make("button", "cell");
      button.addEventListener("click", () => {
        followCell(n + 1);
        [...$("cells").children].forEach((other) => (other.ariaPressed = other === button));
      });
      return button;
    }));
  }
  return [...$("cells").children];
}

// A row's parts, and what marks it. `named` are the cells that a fault or a finding names.
function rows(s, cellV, named, scale) {
  const middle = median(cellV);
  return cellV.map((volts, n) => {
    const [offset, bleeding] = [1000 * (volts - middle), s.balancing.includes(n + 1)];
    const outside = volts < s.cell_min_v || volts > s.cell_max_v;
    const [odd, end] = [outside || named.includes(n + 1), 50 + (50 * offset) / scale];
    return {
      style: `cell${odd ? " odd" : ""}${outside ? " outside" : ""}`,
      said: [`Cell ${n + 1}`, fixed(volts, 3, "V"), `${signed(offset)} mV from the middle`, bleeding && "balancing", odd && "needs a look"],
      parts: [
        make("span", "", `${n + 1}${odd ? "!" : ""}${bleeding ? "↓" : ""}`),
        make("div", "track", stretch(make("div", ""), Math.min(end, 50), Math.max(end, 50))),
        make("span", "", signed(offset)), make("span", "dim", volts.toFixed(3)),
      ],
    };
  });
}

function showBank(s, packs, scale) {
  put($("cells"), ...packs.flatMap(({ name, cell_v: cellV }) => {
    const own = [...s.faults, ...s.cell_findings].filter(({ pack }) => pack === name);
    const named = own.map((each) => each.pack_cell ?? each.cell);
    return [make("h3", "", name), ...rows(s, cellV, named, scale).map(({ style, parts }) => make("div", style, ...parts))];
  }));
}

function showPack(s, trends, scale) {
  const named = [...s.faults, ...s.cell_findings, ...s.drifting.filter((drift) => drift.shows_now)].map(({ cell }) => cell);
  const [all, trendScale] = [buttons(s.cell_v.length), scaleFor(trends.flat())];
  rows(s, s.cell_v, named, scale).forEach(({ style, said, parts }, n) => {
    const days = trends[n] ?? [];
    const change = changeMv(days) != null && `${signed(changeMv(days))} mV in ${days.length} days`;
    Object.assign(all[n], { className: style, ariaPressed: followedCell() === n + 1, ariaLabel: [...said, change].filter(Boolean).join(", ") });
    put(all[n], ...parts, trend(days, trendScale));
  });
}

export function showCells(s, trends) {
  const packs = s.packs?.filter(({ heard }) => heard);
  const offsets = (packs ?? [s]).flatMap(({ cell_v: cellV }) => cellV.map((volts) => 1000 * (volts - median(cellV))));
  const [scale, trended] = [scaleFor(offsets), trends.some((days) => changeMv(days) != null)];
  const apart = `${fixed(1000 * (highest(s.cell_v) - lowest(s.cell_v)), 0, "mV")} apart, around ${fixed(median(s.cell_v), 3, "V")}`;
  put($("spread"), offsets.length ? apart : "");
  put($("scale"), `±${scale}`);
  put($("trend-days"), trended ? `${trends[0].length} days, mV` : "");
  $("cells").parentElement.classList.toggle("trended", trended);
  put($("cells-help"), "Bars show each cell's distance from the middle one. ↓ marks balancing, and “!” a cell to look at.",
    packs ? "" : " Choose a cell to follow it in the history.");
  put($("drifting"), ...s.drifting.map(({ text, advice }) => make("li", "", make("strong", "", text), " ", ...withCode(advice))));
  if (packs) showBank(s, packs, scale);
  else showPack(s, trends, scale);
}
