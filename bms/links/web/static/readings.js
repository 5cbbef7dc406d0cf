// The present readings, the switches and limits, and a bank's packs.

import { $, fill, fixed, put, stretch, words } from "./dom.js";

const DIRECTIONS = ["charge", "discharge"];
const WISHES = { charge_a: "A of charge", discharge_a: "A of discharge", ceiling_percent: "% of SOC" };

// With a larger deviation, in points, the SOH is still the first guess.
const MEASURED_SD = 7;
const duration = (seconds) => (seconds < 5400 ? fixed(seconds / 60, 0, "min") : fixed(seconds / 3600, 1, "h"));

function chargingRows({ charging: c, inverter, words: said }) {
  const ceiling = c.ceiling_percent < 100 ? ` It stops at ${c.ceiling_percent} %.` : "";
  const rows = [["Stage", said.stage + ceiling]];
  if (c.force_charge) rows.push(["Asks for", "a forced charge: the pack is low", "warning"]);
  if (c.full_due) rows.push([c.full_charge ? "Asks for" : "Due", `a full charge: ${said.full_due}`]);
  for (const [link, { heard, age_s }] of Object.entries(inverter)) {
    const since = age_s == null ? "yet" : `for ${fixed(age_s, 0, "s")}`;
    const name = link.toUpperCase();
    rows.push(heard ? ["Inverter", `heard on ${name}`] : ["Inverter", `not heard on ${name} ${since}`, "warning"]);
  }
  return rows;
}

function health({ soh, soh_sd: sd }) {
  return soh == null || sd > MEASURED_SD ? "not measured yet" : `${soh.toFixed(0)} ± ${fixed(2 * sd, 0, "%")}`;
}

function showCharge(s) {
  $("soc").textContent = fixed(s.soc, 1, "%");
  $("bounds").textContent = s.soc == null ? "" : `The true charge lies between ${s.soc_low.toFixed(0)} and ${fixed(s.soc_high, 0, "%")}. A full charge narrows this range.`;
  stretch($("soc-bar"), 0, s.soc);
  stretch($("soc-range"), s.soc_low, s.soc_high);
  const seconds = s.to_empty_s ?? s.to_full_s;
  const time = seconds == null ? "" : `, ${s.to_full_s == null ? "empty" : "full"} in ${duration(seconds)}`;
  fill("readings", [
    ["Voltage", fixed(s.pack_v, 2, "V")],
    ["Current", `${fixed(s.current_a, 2, "A")}, ${fixed(s.power_w, 0, "W")}`],
    ["Temperatures", s.temperature_c.map((value) => fixed(value, 1, "°C")).join(", ")],
    ["Energy left", fixed(s.energy_wh, 0, "Wh") + time],
    ["Health", `${health(s)}; ${s.cycles.toFixed(1)} cycles`],
    ...chargingRows(s),
  ]);
}

const why = (s, reasons) => reasons.map((reason) => s.words.reasons[reason]).join(", and ");

function switchRow(s, way) {
  if (!s.switches_known) return [`To ${way}`, "Switch unknown: it may be closed", "blocking"];
  const [closed, reasons] = [s[`${way}_switch`], why(s, s[`${way}_reasons`])];
  return [`To ${way}`, (closed ? "Switch closed" : "Switch open") + (reasons && `: ${reasons}`), closed ? "" : "blocking"];
}

function equipmentRows({ equipment = {} }) {
  return Object.entries(equipment).map(([name, active]) => {
    const states = name.endsWith("contactor") ? ["Told to open", "Told to close"] : ["Off", "On"];
    return [name[0].toUpperCase() + words(name).slice(1), states[Number(active)]];
  });
}

function showLimits(s) {
  const place = (l) => (l.cell ? ` (cell ${l.cell})` : l.pack ? `, set by ${l.pack}` : "");
  const limit = (l) => `${fixed(l.current_a, 1, "A")}: ${why(s, [l.reason])}${place(l)}`;
  const rows = DIRECTIONS.flatMap((way) => [
    switchRow(s, way),
    ...(s[`${way}_switch`] ? [["", `At most ${limit(s.limits[way])}`], ["", `For 10 s, ${limit(s.limits[`${way}_10s`])}`, "dim"]] : []),
  ]);
  const wishes = Object.entries(s.wishes).map(([link, wish]) =>
    [`Set by ${link}`, `At most ${Object.entries(wish).map(([name, value]) => `${value} ${WISHES[name]}`).join(", ")}`]);
  const volts = ["Charge up to", `${fixed(s.limits.charge_v, 1, "V")}: ${why(s, [s.limits.charge_v_reason])}`];
  fill("limits", [...rows, volts, ...wishes, ...equipmentRows(s)]);
}

function showPacks(s) {
  const packs = s.packs ?? [];
  $("bank").hidden = !packs.length;
  fill("packs", packs.map((p) => {
    if (!p.heard) return [p.name, `Not counted: ${p.problem}`, "blocking"];
    const ways = DIRECTIONS.map((way) => p[`${way}_switch`]
      ? `may ${way} ${fixed(p[`${way}_a`], 1, "A")}` : `${way} off (${why(s, p[`${way}_reasons`])})`);
    return [p.name, [fixed(p.soc, 1, "%"), fixed(p.pack_v, 2, "V"), fixed(p.current_a, 1, "A"), p.stage, ...ways].join(", ")];
  }));
}

export function showReadings(s) {
  put($("name"), s.pack);
  put($("state"), words(s.state) + (s.simulated ? ", simulated" : ""));
  [showCharge, showLimits, showPacks].forEach((show) => show(s));
}
