// The sentence at the top, the faults, and the banner for stale data.
import { $, make, put, withCode } from "./dom.js";

const MARKS = { ok: "✓", warning: "!", fault: "✕", stale: "?" };
let name = "Cellwarden";

function say({ level, text, advice }) {
  $("summary").dataset.level = level;
  put($("mark"), MARKS[level]);
  put($("sentence"), text);
  put($("advice"), ...withCode(advice));
  document.title = level === "ok" ? name : `${MARKS[level]} ${name}`;
}

function faultRow(fault, headline) {
  const blocks = fault.pack_blocks ?? fault.blocks;
  const effect = blocks.length ? `blocks ${blocks.join(" and ")}` : "warning";
  return make("li", "",
    make("p", blocks.length ? "blocking" : "warning", fault.plain),
    make("p", "", ...(headline.includes(fault.advice) ? [] : withCode(fault.advice))),
    make("p", "dim small", `${fault.name} (${effect}${fault.locked ? ", locked" : ""}): ${fault.cause}`));
}

export function showSummary(s) {
  name = s.pack;
  say({ ...s.summary, advice: s.summary.advice || "Nothing to do." });
  document.body.classList.toggle("stale", s.stale);
  const who = s.packs ? "no pack has been heard" : "the BMS has had no valid measurement";
  if (s.stale) put($("stale"), `Stale: ${who} for ${Math.round(s.age_s)}\u00a0s.`);
  const faults = s.faults.filter(({ notice }) => !notice);
  $("trouble").hidden = !faults.length;
  put($("faults"), ...faults.map((fault) => faultRow(fault, s.summary.advice)));
}

// What was last heard no longer counts, so none of it may stand as a verdict.
function showUnknown(banner, text, advice) {
  say({ level: "stale", text, advice });
  document.body.classList.add("stale");
  $("trouble").hidden = true;
  put($("stale"), banner);
}

export function showWaiting(why = "") {
  showUnknown("Waiting for the BMS.", "The pack's condition is not known yet.", why);
}

export function showSilence(seconds) {
  showUnknown(`Stale: the BMS has not answered for ${Math.round(seconds)}\u00a0s.`,
    "The pack's condition is unknown: the BMS does not answer.", "Check your network, and that the BMS is running.");
}
