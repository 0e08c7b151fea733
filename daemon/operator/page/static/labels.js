// The places' pins and all the names on the map. A name goes where it covers nothing, or waits for a closer look.

import {camera, toScreen} from "./camera.js";
import {byId, element, fill} from "./dom.js";
import {lengthOf, pointAt} from "./lines.js";
import {model} from "./model.js";

const PIN_PX = 13, ROBOT_PX = 16, BUTTONS_PX = [70, 225];
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const layer = byId("labels"), sizes = new WeakMap();

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const square = ([u, v], half) => ({left: u - half, right: u + half, top: v - half, bottom: v + half});
const moveTo = (node, u, v) => { node.style.transform = `translate(${Math.round(u)}px, ${Math.round(v)}px)`; };

function put(label, anchors, taken, ...gaps) {
  if (!sizes.get(label)?.[0]) sizes.set(label, [label.offsetWidth, label.offsetHeight]);
  const [width, height] = sizes.get(label);
  const boxes = anchors.flatMap(([u, v]) => SIDES.flatMap(([across, down]) => gaps.map(gap => {
    const [left, top] = [u + across * (gap + width / 2) - width / 2, v + down * (gap + height / 2) - height / 2];
    return {left, top, right: left + width, bottom: top + height};
  })));
  const inside = box => box.left >= 0 && box.top >= 0 && box.right <= camera.width && box.bottom <= camera.height;
  const free = boxes.find(box => inside(box) && !taken.some(other => overlap(box, other)));
  label.style.visibility = free ? "" : "hidden";
  if (!free) return;
  moveTo(label, free.left, free.top);
  taken.push(free);
}

function makeAll({places, routes, lost}) {
  return [
    ...places.map(([name, dock]) => element("div", {className: dock ? "pin dock" : "pin", title: name})),
    ...places.map(([name]) => element("span", {className: "label place"}, name)),
    ...routes.map(name => element("span", {className: "label route"}, name)),
    ...(lost ? [element("span", {className: "label robot"}, "last known")] : []),
  ];
}

export function drawLabels({places, routes}, robot) {
  const lost = Boolean(robot && !robot.sure), nodes = selector => [...layer.querySelectorAll(selector)];
  fill(layer, {places: places.map(each => [each.name, each.dock]), routes: routes.map(each => each.name), lost}, makeAll);
  const spots = places.map(each => toScreen(pointAt(each.route, each.at_m)));
  const taken = spots.map(spot => square(spot, PIN_PX - 1));
  taken.push({left: camera.width - BUTTONS_PX[0], right: camera.width, top: 0, bottom: BUTTONS_PX[1]});
  const pins = nodes(".pin"), names = nodes(".label.place");
  pins.forEach((pin, i) => {
    moveTo(pin, ...spots[i]);
    pin.classList.toggle("next", places[i].name === model.state.next_place);
    pin.classList.toggle("chosen", places[i].name === model.place);
  });
  const rank = i => (places[i].name === model.place) * 2 + (places[i].name === model.state.next_place);
  const body = robot && square(toScreen([robot.x, robot.y]), ROBOT_PX);
  if (body) taken.push(body);
  const gaps = spot => body && overlap(body, square(spot, PIN_PX)) ? [PIN_PX, ROBOT_PX + 4, PIN_PX + ROBOT_PX] : [PIN_PX];
  for (const i of [...places.keys()].sort((a, b) => rank(b) - rank(a))) put(names[i], [spots[i]], taken, ...gaps(spots[i]));
  if (lost) put(nodes(".label.robot")[0], [toScreen([robot.x, robot.y])], taken, ROBOT_PX + 4);
  nodes(".label.route").forEach((label, i) => {
    const {name} = routes[i];
    put(label, [0.5, 0.3, 0.7, 0.1, 0.9].map(share => toScreen(pointAt(name, share * lengthOf(name)))), taken, 5);
  });
}
