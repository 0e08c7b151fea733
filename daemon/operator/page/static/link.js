// Asking the daemon for its state, over and over, and knowing when that has gone stale.

import {change, model} from "./model.js";

const POLL_MS = 200, STALE_MS = 2000, PATIENCE_MS = 4000;
let heardAt = 0, loadingSite = false;
export let ticket = "";

export async function getJson(address, patience = PATIENCE_MS) {
  const response = await fetch(address, {signal: AbortSignal.timeout(patience)});
  if (!response.ok) throw new Error(`${address}: ${response.status}`);
  return response.json();
}

// A ticket is the daemon's run and its clock. Answers can overtake each other, so the later of two is kept.
export function takeTicket(offered) {
  const [[run, time], [ourRun, ourTime]] = [offered, ticket].map(each => each.split(":"));
  if (run !== ourRun || Number(time) > Number(ourTime)) ticket = offered;
}

async function loadSite() {
  loadingSite = true;
  const site = await getJson("site.json", 20_000).catch(() => null);  // the next state tries again
  loadingSite = false;
  if (site) change({site});
}

async function poll() {
  const askedAt = performance.now();
  const state = document.hidden ? null : await getJson("state.json").catch(() => null);
  setTimeout(poll, POLL_MS);
  if (!state || performance.now() - askedAt > STALE_MS) return;  // one that was held up is already out of date
  heardAt = performance.now();
  takeTicket(state.ticket);
  if (state.site.edition !== model.site.edition && !loadingSite) loadSite();
  change({state, silentFor: 0});
}

function watch() {
  const silence = performance.now() - heardAt;
  if (silence > STALE_MS) change({silentFor: Math.round(silence / 1000)});
}

export function connect() {
  poll();
  setInterval(watch, 250);
  document.addEventListener("visibilitychange", watch);
}
