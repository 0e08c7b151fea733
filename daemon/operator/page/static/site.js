// The Site tab: teaching, naming the place where the robot stands, and the routes with whatever is wrong with them.

import {bringIntoView} from "./camera.js";
import {chooseSpot} from "./chosen.js";
import {send} from "./commands.js";
import {byId, element, fill, onSubmit} from "./dom.js";
import {pointAt} from "./lines.js";
import {onChange, showTab} from "./model.js";

const ACCESS = {closed: "Closed", forward: "One-way, as taught", backward: "One-way, against the teach", gap: "A gap in the teach"};
const KINDS = {facing: {facing: "here"}, dock: {dock: true}};

function item(span, title, notes, problems = []) {
  const at_m = (span.from_m + span.to_m) / 2;
  const onclick = () => {
    bringIntoView(pointAt(span.route, at_m));
    chooseSpot({...span, at_m});
  };
  return element("button", {className: "item", onclick}, title,
    ...notes.filter(Boolean).map(text => element("span", {}, text)),
    ...problems.map(text => element("span", {className: "problem"}, text)));
}

function lists({routes, marks, stale, left_out}, teaching) {
  const named = span => `${span.route}, ${span.from_m.toFixed(1)} to ${span.to_m.toFixed(1)} m`;
  const ofRoute = ({name, line, joins, problems}) =>
    item({route: name, from_m: 0, to_m: line.at(-1)[2]}, `${name}, ${line.at(-1)[2].toFixed(1)} m`, [joins], problems);
  const sections = {
    "Going stale: teach these again": stale.map(each => item(each, named(each), [], [each.warning])),
    "Marked stretches": marks.map(each => item(each, named(each), [ACCESS[each.access]])),
    "Routes": routes.filter(each => each.name !== teaching).map(ofRoute),
    "Cannot be used": (teaching ? [] : left_out).map(text => element("p", {className: "notice bad"}, text)),
  };
  return Object.entries(sections).flatMap(([title, items]) => items.length ? [element("h2", {}, title), ...items] : []);
}

onSubmit("teach-form", async form => {
  if (await send({command: "teach", name: byId("route-name").value.trim()})) form.reset();
});
byId("finish").onclick = async () => {
  await send({command: "finish"});
  showTab("now");
};
onSubmit("here-form", async form => {
  if (await send({command: "place", name: form.place.value.trim(), ...KINDS[form.kind.value]})) form.reset();
});

onChange(({state, site}) => {
  byId("finish").disabled = !state.situation.can.finish;
  byId("teach").disabled = state.situation.can.finish;
  const teaching = state.situation.can.finish && state.order.name;  // the disk does not have all of it yet
  fill(byId("site-lists"), [site.edition, teaching], () => lists(site, teaching));
});
