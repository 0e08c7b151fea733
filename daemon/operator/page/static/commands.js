// Sending commands. The page never says that one has worked: the daemon's next state shows what is true.

import {all, byId, onSubmit, setText} from "./dom.js";
import {takeTicket, ticket} from "./link.js";
import {change, model, onChange, showTab} from "./model.js";

const HALT_PATIENCE_MS = 1000, MOST_TRIES_AT_ONCE = 3, REFUSAL_SHOWN_MS = 20_000;
const HALTS = {stop: "Stop", pause: "Pause"};
const waiting = new Set();
let token = sessionStorage.token ?? "", fading = 0, halting = null;

function say(text, refused = false) {
  Object.assign(byId("answer"), {textContent: text, hidden: !text, className: refused ? "refused" : ""});
  clearTimeout(fading);
  if (refused) fading = setTimeout(say, REFUSAL_SHOWN_MS, "");
}

async function post(request, signal) {
  const headers = {Authorization: `Bearer ${token}`, "Sidestep-Ticket": ticket};
  const response = await fetch("command", {method: "POST", headers, body: JSON.stringify(request), signal});
  const reply = await response.json();
  if (reply.ticket) takeTicket(reply.ticket);
  sessionStorage.token = response.status === 401 ? "" : token;
  change({unlocked: response.status !== 401});
  return reply;
}

function sayRefusal(reply) {
  const words = reply.words ?? reply.error;
  say(reply.ok ? "" : words[0].toUpperCase() + words.slice(1), !reply.ok);
}

// Returns whether it was carried out. Nothing waits for an earlier command.
export async function send(request) {
  const call = new AbortController();
  waiting.add(call);
  say("Waiting for the robot…");
  try {
    const reply = await post(request, call.signal);
    sayRefusal(reply);
    return reply.ok;
  } catch {
    say("No answer came. The banner shows what the robot is doing, once there is a connection.", true);
    return false;
  } finally {
    waiting.delete(call);
  }
}

// For a command that starts a mission.
export async function start(request) {
  const started = await send(request);
  if (started) showTab("now");
  return started;
}

// Stop and Pause are sent again and again until one is answered. A Stop replaces a Pause, but not the other way round.
function halt(asked) {
  const command = halting?.command === "stop" ? "stop" : asked, name = HALTS[command], calls = [];
  halting?.end();
  const attempt = async () => {
    const call = new AbortController();
    calls.push(call);
    if (calls.length > MOST_TRIES_AT_ONCE) calls.shift().abort();  // a browser has only six connections
    const reply = await post({command}, call.signal).catch(() => null);
    if (!reply || call.signal.aborted) return;
    halting.end();
    sayRefusal(reply);
    if (!reply.ok && !reply.words) warn(`${name} was refused: ${reply.error}.`);  // it never reached the robot
  };
  const again = setInterval(() => {
    warn(`No answer to ${name}. Still trying.`);
    attempt();
  }, HALT_PATIENCE_MS);
  const end = () => {
    clearInterval(again);
    for (const call of calls) call.abort();
    halting = null;
    byId("alarm").hidden = true;
  };
  halting = {command, end};
  attempt();
}

function warn(text) {
  setText("alarm", `${text}\nThe robot may be moving: use its emergency stop.`);
  byId("alarm").hidden = false;
  navigator.vibrate?.(300);
}

onSubmit("unlock", () => {
  [token, byId("token").value] = [byId("token").value.trim().replace(/[^!-~]/g, "?"), ""];
  byId("alarm").hidden = true;
  send({command: "status"});
});
byId("answer").onclick = () => say("");
byId("stop").onclick = () => halt("stop");
byId("pause").onclick = () => halt("pause");
byId("resume").onclick = () => start({command: "resume"});
model.unlocked = Boolean(token);

onChange(({state, unlocked, silentFor}) => {
  const allowed = state.controls && unlocked, live = allowed && !silentFor;
  if (silentFor) for (const call of waiting) call.abort();  // hanging up calls off a start
  byId("read-only").hidden = state.controls;
  byId("unlock").hidden = !state.controls || unlocked;
  byId("actions").hidden = !allowed;
  setText("stop-note", allowed ? "" : state.controls ? "locked" : "read-only");
  byId("stop").disabled = !allowed;
  byId("pause").disabled = !(state.situation.can.pause || silentFor);
  byId("resume").disabled = !(state.situation.can.resume && live);
  for (const each of all("fieldset")) each.disabled = !live;
});
