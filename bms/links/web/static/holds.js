// What the page may ask of the BMS. Each button does one thing, so a second tap undoes nothing.
import { ask } from "./api.js";
import { $, put, stored } from "./dom.js";

const DOING = { charge: "Charging", discharge: "Discharging" };
const LIMITS = { charge_a: ["charge current", "A"], discharge_a: ["discharge current", "A"], ceiling_percent: ["SOC", "%"] };
// The BMS refuses a command this long after the tap, and the page gives up a little later.
const [EXPIRES_S, TIMEOUT_MS] = [4, 6000];
let [latest, heardMs, queue] = [null, 0, Promise.resolve()];

export function showHolds(s) {
  [latest, heardMs] = [s, Date.now()];
  $("holds").hidden = !s.writable;
  showHeld(s.held);
}

function showHeld(held) {
  for (const way of Object.keys(DOING)) $(`hold-${way}`).ariaPressed = held.includes(way);
}

function tell(text, refused = false) {
  put($("outcome"), refused ? "" : text);
  put($("refusal"), refused ? text : "");
}

function write(route, changes, done) {
  const expires = latest.unix_s + (Date.now() - heardMs) / 1000 + EXPIRES_S;
  const token = $("token").value;
  if (!/^[ -~]+$/.test(token)) return tell("Enter the token first.", true);
  stored("token", token);
  const headers = { "X-Cellwarden-Token": token, "X-Cellwarden-Expires": expires.toFixed(1) };
  tell("Sending…");
  // One at a time, so that they act in the order of the taps.
  queue = queue.then(async () => {
    try {
      const { held } = await ask(route, { method: "POST", headers, body: JSON.stringify(changes) }, TIMEOUT_MS);
      if (held) showHeld(held);
      tell(done);
    } catch (error) {
      tell(error.message + (error.status ? "" : " The command will not act later. Look at the switches and limits before you try again."), true);
    }
  });
}

function lower(name, value) {
  const [[what, unit], own, before] = [LIMITS[name], latest.own_limits[name], latest.wishes.web?.[name]];
  if (Number.isNaN(value)) return tell("Enter a number first.", true);
  if (value >= own) return tell(`That is no lower than the pack's own ${own} ${unit}, so nothing was changed. “Withdraw” removes your limit.`, true);
  const raised = value > before ? ` That is higher than your ${before} ${unit} before.` : "";
  write("api/lower", { [name]: value }, `The ${what} is now limited to ${value} ${unit}.${raised}`);
}

for (const [way, doing] of Object.entries(DOING)) {
  $(`hold-${way}`).addEventListener("click", () => write("api/hold", { [way]: true }, `${doing} is now held off.`));
  $(`release-${way}`).addEventListener("click", () => write("api/hold", { [way]: false }, `This page no longer holds ${doing.toLowerCase()} off.`));
}
$("lower").addEventListener("submit", (event) => {
  event.preventDefault();
  lower($("lower-name").value, $("lower-value").valueAsNumber);
});
$("lower-withdraw").addEventListener("click", () => {
  const name = $("lower-name").value;
  write("api/lower", { [name]: null }, `Your limit on the ${LIMITS[name][0]} is withdrawn.`);
});
$("token").value = stored("token") ?? "";
$("token").addEventListener("input", () => stored("token", $("token").value));
