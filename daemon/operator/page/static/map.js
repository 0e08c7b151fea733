// One map: the taught surroundings, the routes with their marks, and the robot with what it sees.

import {aim, camera, listen, toScreen, toSite} from "./camera.js";
import {choosePlace, chooseSpot} from "./chosen.js";
import {byId, element, setText} from "./dom.js";
import {drawLabels} from "./labels.js";
import {isDrawn, lengthOf, nearestPoint, pointAt, stretchOf} from "./lines.js";
import {change, model, onChange} from "./model.js";
import {drawGround, drawRobot, drawSeen} from "./nearby.js";
import {KEY, arrowhead, clear, colour, discs, drawFrom, stroke} from "./pen.js";
import {drawSurroundings} from "./surroundings.js";

const FINGER_PX = 30, ARROW_EVERY_PX = 60, MOST_ARROWS = 200;
const NO_SITE = {routes: [], places: []};
let queued = false, wasTeaching = false;

// A route that is being taught has no place in the picture until it has been joined, so it is shown alone.
const isTeaching = () => model.state?.order?.command === "teach";

function robotInPicture({state, silentFor}) {
  const sure = !silentFor && !state.position?.doubt, {pose, robot} = state.site;
  if (isTeaching()) return state.pose && {...state.pose, sure};
  if (pose) return {...pose, sure};
  if (!isDrawn(robot)) return null;
  const [x, y, yaw] = pointAt(robot.route, robot.at_m);
  return {x, y, yaw, sure: false};
}

function drawArrows({route, from_m, to_m}, backward, style) {
  const count = Math.min(Math.ceil((to_m - from_m) * camera.scale / ARROW_EVERY_PX), MOST_ARROWS);
  for (let i = 0.5; i < count; i++) {
    const [x, y, yaw] = pointAt(route, from_m + (to_m - from_m) * i / count);
    arrowhead([x, y, yaw + Math.PI * backward], style, 10);
  }
}

function drawSite({site, state, spot}) {
  const along = (spans, style, pixels, dashes) => spans.filter(isDrawn).forEach(each => stroke(stretchOf(each), style, pixels, dashes));
  const marked = access => site.marks.filter(each => each.access === access);
  drawFrom({x: 0, y: 0, yaw: 0});
  along([spot], "#0b57c244", 26);
  along(site.stale, colour("stale"), 16);
  along(state.site.way, colour("way"), 11);
  for (const {line} of site.routes) stroke(line, colour("route"), 3);
  discs(site.junctions.map(each => [...pointAt(each.route, each.at_m).slice(0, 2), 0]), colour("route"), 4);
  along([...marked("closed"), ...state.site.closed], colour("closed"), 10);
  along(marked("gap"), colour("gap"), 10, [3, 3]);
  for (const mark of [...marked("forward"), ...marked("backward")]) drawArrows(mark, mark.access === "backward", colour("oneWay"));
  for (const {route, at_m, facing} of site.places.filter(each => each.facing !== null)) {
    const [x, y, taught] = pointAt(route, at_m), [yaw, out] = [taught + facing, 14 / camera.scale];
    arrowhead([x + out * Math.cos(yaw), y + out * Math.sin(yaw), yaw], "#111820", 8);
  }
  if (isDrawn(spot)) arrowhead(pointAt(spot.route, Math.min(spot.at_m, lengthOf(spot.route))), "#0b57c2", 13);
}

function drawScale() {
  const power = 10 ** Math.floor(Math.log10(110 / camera.scale));
  const metres = power * [5, 2, 1].find(step => step * power * camera.scale <= 110);
  setText("scale", `${metres} m`);
  byId("scale").style.width = `${metres * camera.scale}px`;
}

function draw() {
  const {state} = model, teaching = isTeaching(), site = teaching ? NO_SITE : model.site, robot = robotInPicture(model);
  if (teaching !== wasTeaching) [camera.mode, wasTeaching] = ["whole", teaching];
  const alone = teaching || !site.routes.length, seen = robot && state.pose && (teaching || state.site.pose);
  aim(alone ? state.view.route ?? [] : site.routes.flatMap(route => route.line), robot);
  clear();
  if (seen) drawGround(robot, state);
  if (!alone) drawSurroundings();
  if (!alone) drawSite(model);
  if (seen) drawSeen(robot, state, teaching);
  drawRobot(robot, state.view.robot);
  drawLabels(site, robot);
  drawScale();
  for (const mode of ["whole", "follow"]) byId(mode).ariaPressed = String(camera.mode === mode);
}

function redraw() {
  if (queued || !model.state) return;
  queued = true;
  requestAnimationFrame(() => {
    queued = false;
    draw();
  });
}

function onTap([u, v]) {
  if (isTeaching()) return;
  const {site, spot} = model, [x, y] = toSite([u, v]);
  if (spot?.extending) return chooseSpot(nearestPoint(x, y, site.routes.filter(each => each.name === spot.route)));
  const apart = ({route, at_m}) => Math.hypot(...toScreen(pointAt(route, at_m)).map((each, i) => each - [u, v][i]));
  const onName = label => {
    const [box, chart] = [label, byId("chart")].map(each => each.getBoundingClientRect()), [left, top] = [box.left - chart.left, box.top - chart.top];
    return !label.style.visibility && left <= u && u <= left + box.width && top <= v && v <= top + box.height;
  };
  const place = site.places.filter(each => apart(each) < FINGER_PX).sort((a, b) => apart(a) - apart(b))[0];
  const name = [...document.querySelectorAll(".label.place")].find(onName)?.textContent ?? place?.name, near = nearestPoint(x, y);
  if (name) choosePlace(name);
  else if (near.apart * camera.scale < FINGER_PX) chooseSpot(near);
  else change({place: null, spot: null});
}

byId("key").append(...Object.values(KEY).map(([background, words]) => {
  const swatch = element("i");
  swatch.style.background = background;
  return element("li", {}, swatch, words);
}));
listen(redraw, onTap);
onChange(redraw);
