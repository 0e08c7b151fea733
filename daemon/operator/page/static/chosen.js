// What can be done with the place, or the spot on a route, that was tapped.

import {send, start} from "./commands.js";
import {all, byId, onSubmit, setText} from "./dom.js";
import {isDrawn, lengthOf} from "./lines.js";
import {change, model, onChange} from "./model.js";

const HALF_STRETCH_M = 1.5;
const tenths = metres => Math.round(metres * 10) / 10;
let removing = false;

export function choosePlace(name) {
  removing = false;
  if (model.tab === "patrol") change({patrol: [...model.patrol, name], place: null, spot: null});
  else change({place: name, spot: null});
}

// With no stretch given it is the mark that lies there, or else a short one round the spot.
export function chooseSpot({route, at_m, from_m, to_m}) {
  const first = model.spot?.extending && model.spot;
  const mark = model.site.marks.find(each => each.route === route && each.from_m <= at_m && at_m <= each.to_m);
  const ends = first ? [first.at_m, at_m].sort((a, b) => a - b)
    : [from_m ?? mark?.from_m ?? tenths(at_m) - HALF_STRETCH_M, to_m ?? mark?.to_m ?? tenths(at_m) + HALF_STRETCH_M];
  [from_m, to_m] = [Math.max(Math.floor(ends[0] * 10 + 1e-6) / 10, 0), Math.ceil(Math.min(ends[1], lengthOf(route)) * 10 - 1e-6) / 10];
  [byId("from").value, byId("to").value] = [from_m, to_m];
  change({place: null, spot: {route, at_m: first ? first.at_m : Math.min(tenths(at_m), lengthOf(route)), from_m, to_m}});
}

async function edit(request) {
  const done = await send(request);
  if (done) change({place: null, spot: null});
  return done;
}

byId("go-there").onclick = () => start({command: "go", name: model.place});
byId("is-at-place").onclick = () => start({command: "locate", name: model.place});
byId("remove-place").onclick = () => {
  if (removing) edit({command: "remove-place", name: model.place});
  removing = !removing;
  change();
};

byId("from").oninput = byId("to").oninput = () =>
  change({spot: {...model.spot, from_m: Number(byId("from").value), to_m: Number(byId("to").value)}});
byId("other-end").onclick = () => change({spot: {...model.spot, extending: !model.spot.extending}});
for (const button of all("[data-access]")) {
  button.onclick = () => {
    const {route, from_m, to_m} = model.spot, end = to_m < lengthOf(route) ? to_m : undefined;  // the line's length is rounded
    edit({command: "mark", name: route, access: button.dataset.access, from_m, to_m: end});
  };
}
onSubmit("spot-form", async form => {
  const kind = form.kind.value, more = kind === "dock" ? {dock: true} : kind ? {facing: kind * Math.PI / 180} : {};
  if (await edit({command: "place", name: form.place.value.trim(), route: model.spot.route, at: model.spot.at_m, ...more})) form.reset();
});
byId("is-at-spot").onclick = () =>
  start({command: "locate", route: model.spot.route, at: model.spot.at_m, way: byId("way").value || undefined});
byId("repeat").onclick = () => start({command: "repeat", name: model.spot.route});
byId("reverse").onclick = () => start({command: "repeat", name: model.spot.route, reverse: true});

onChange(({site, place, spot}) => {
  const chosen = site.places.find(each => each.name === place);
  if ((place && !chosen) || (spot && !isDrawn(spot))) return change({place: null, spot: null});  // it has been removed
  if (chosen) {
    setText("place-title", `${place}${chosen.dock ? ", a dock" : ""}, on ${chosen.route}`);
    setText("go-there", `${chosen.dock ? "Dock at" : "Go to"} ${place}`);
    setText("remove-place", removing ? "Really remove?" : "Remove");
  }
  if (spot) {
    setText("spot-title", `${spot.route} at ${spot.at_m.toFixed(1)} m`);
    byId("other-end").ariaPressed = String(Boolean(spot.extending));
  }
});
