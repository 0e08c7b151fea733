// The tabs that set the robot moving: Go, Patrol and Nudge; and the Dock button.

import {bringIntoView} from "./camera.js";
import {choosePlace} from "./chosen.js";
import {send, start} from "./commands.js";
import {all, byId, element, fill, onSubmit, setText} from "./dom.js";
import {pointAt} from "./lines.js";
import {change, model, onChange, showTab} from "./model.js";

const sorted = () => [...model.site.places].sort((a, b) => b.dock - a.dock || a.name.localeCompare(b.name));
const docks = () => sorted().filter(each => each.dock);

function pick({name, route, at_m}) {
  bringIntoView(pointAt(route, at_m));
  choosePlace(name);
}

const buttons = places => places.map(each => element("button", {onclick: () => pick(each)}, each.name));

byId("dock").onclick = () => {
  showTab("go");
  if (docks().length === 1) pick(docks()[0]);
};
byId("patrol-undo").onclick = () => change({patrol: model.patrol.slice(0, -1)});
byId("release").onclick = () => send({command: "release", name: model.state.holding.place});
onSubmit("patrol-form", () => {
  const [laps, wait] = ["laps", "wait"].map(id => Number(byId(id).value));
  start({command: "patrol", places: model.patrol, laps, wait, dock: byId("end-dock").value || false});
});
for (const button of all("#pad button")) {
  button.onclick = () => {
    const [metres, degrees] = document.querySelector("#nudge-size :checked").value.split(",");
    const {move = 0, turn = 0} = button.dataset;
    send({command: "nudge", distance: move * metres, turn: turn * degrees * Math.PI / 180});
  };
}

onChange(({state, site, patrol, silentFor}) => {
  setText("go-hint", site.places.length ? "Tap a place, here or on the map." : "There are no places yet. Add one under Site.");
  for (const id of ["go-places", "patrol-places"]) fill(byId(id), sorted(), buttons);
  fill(byId("end-dock"), docks().map(each => each.name), names =>
    [new Option("Last place", ""), ...names.map(name => new Option(name, name))]);
  setText("patrol-order", patrol.join(" → ") || "Tap places in order, here or on the map.");
  byId("patrol-start").disabled = byId("patrol-undo").disabled = !patrol.length;
  byId("release").disabled = !state.situation.can.release;
  byId("dock").disabled = !docks().length || Boolean(silentFor);
});
