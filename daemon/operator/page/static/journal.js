// The Journal tab: the newest lines first, and earlier ones on request.

import {byId, element, fill} from "./dom.js";
import {getJson} from "./link.js";
import {change, onChange} from "./model.js";

const REFRESH_MS = 1000;
let lines = [], before = null, readAt = -Infinity, readUpTo = null, reading = false;

async function read(older) {
  reading = true;
  const page = await getJson(older ? `journal.json?before=${before}` : "journal.json").catch(() => null);
  [reading, readAt] = [false, performance.now()];
  if (!page) return;
  // Earlier lines are kept only if the new ones reach down to them.
  const kept = !older && page.before && lines[0]?.number >= page.before ? lines.filter(each => each.number < page.before) : [];
  lines = older ? [...lines, ...page.lines] : [...page.lines, ...kept];
  before = kept.length ? before : page.before;
  readUpTo = older ? readUpTo : page.newest;
  change();
}

function rows(shown) {
  const day = line => line && new Date(line.time * 1000).toLocaleDateString([], {weekday: "long", day: "numeric", month: "long"});
  const clock = line => new Date(line.time * 1000).toLocaleTimeString([], {hourCycle: "h23"});
  return shown.flatMap((line, i) => [
    ...(day(line) === day(shown[i - 1]) ? [] : [element("li", {className: "day"}, day(line))]),
    element("li", {className: line.tone}, element("time", {}, clock(line)), element("span", {}, line.text)),
  ]);
}

byId("older").onclick = () => reading || read(true);

onChange(({state, tab, silentFor}) => {
  if (tab !== "journal") return;
  if (state.last_event !== readUpTo && !reading && !silentFor && performance.now() - readAt > REFRESH_MS) read(false);
  fill(byId("lines"), lines, rows);
  byId("older").hidden = !before;
});
