// The robot, and what it sees and plans round itself.

import {camera, toScreen} from "./camera.js";
import {byId} from "./dom.js";
import {area, colour, discs, drawFrom, pen, stroke} from "./pen.js";

const ARROW_S = 2, LEAST_ROBOT_PX = 32, GROUND_SCALE = 4;

// The view is in the mission's frame, and `robot` is where the mission's `pose` lies in the picture.
// Rows are made relative here, because a canvas has too little precision for UTM.
function around(robot, pose) {
  drawFrom({...robot, yaw: robot.yaw - pose.yaw});
  return rows => (rows ?? []).map(([x, y, ...rest]) => [x - pose.x, y - pose.y, ...rest]);
}

export function drawGround(robot, {pose, view}) {
  const near = around(robot, pose), cell = view.ground_cell_m;
  area(near(view.corridor), colour("corridor"));
  for (const [kind, squares] of Object.entries(camera.scale > GROUND_SCALE ? view.ground ?? {} : {})) {
    pen.fillStyle = colour(kind) + (kind === "drivable" ? "" : "55");
    pen.beginPath();
    for (const [x, y] of near(squares)) pen.rect(x - cell / 2, y - cell / 2, cell, cell);
    pen.fill();
  }
  area(near(view.passage), colour("passage") + (view.ground?.drivable.length ? "99" : ""));
}

export function drawSeen(robot, {pose, view}, withTrail) {
  const near = around(robot, pose);
  if (withTrail) stroke(near(view.route), colour("route"), 4);
  stroke(near(view.plan), colour("plan"), 3);
  stroke(near(view.prediction), colour("prediction"), 4);
  for (const [name, rows] of Object.entries({...view.hazards, known: view.known, obstacles: view.obstacles, tracks: view.tracks})) {
    discs(near(rows), colour(name), 2);
  }
  for (const [x, y, , vx, vy] of near(view.tracks)) stroke([[x, y], [x + ARROW_S * vx, y + ARROW_S * vy]], colour("tracks"), 3);
}

// Over the pins. A robot that may be elsewhere is only an outline.
export function drawRobot(robot, size) {
  const body = byId("robot");
  body.hidden = !robot;
  if (!robot) return;
  const [length, width] = size.map(metres => Math.max(metres, 0.1)), [u, v] = toScreen([robot.x, robot.y]);
  const scale = Math.max(camera.scale, LEAST_ROBOT_PX / length);
  body.className = robot.sure ? "sure" : "unsure";
  Object.assign(body.style, {width: `${length * scale}px`, height: `${width * scale}px`});
  body.style.transform = `translate(${u}px, ${v}px) translate(-50%, -50%) rotate(${-robot.yaw}rad)`;
}
