// The map's colours, and drawing in metres.

import {camera, toScreen} from "./camera.js";
import {byId} from "./dom.js";

export const KEY = {
  route: ["#5b6573", "route"], way: ["#7db1f5", "chosen way"], plan: ["#1668c9", "plan"], prediction: ["#a11fb8", "predicted"],
  closed: ["#c4140c", "closed, or found shut"], gap: ["#111820", "gap in the teach"], oneWay: ["#8a4b00", "one-way"],
  stale: ["#ffc233", "going stale"], surroundings: ["#c5cab9", "seen in the teach"],
  obstacles: ["#d9482b", "solid, new"], known: ["#8b919b", "solid, taught"], tracks: ["#e58a00", "moving"],
  corridor: ["#eceee4", "corridor"], passage: ["#cfe2f8", "way through"], drivable: ["#dcedd5", "drivable"],
  drop: ["#3b2a8c", "drop"], "too steep": ["#8a5a1c", "too steep"], unseen: ["#5f8f9b", "unseen"],
};
export const colour = name => (KEY[name] ?? KEY.known)[0];
export const pen = byId("map").getContext("2d");

export function clear() {
  const [width, height] = [camera.width, camera.height].map(size => Math.round(size * devicePixelRatio));
  if (pen.canvas.width !== width || pen.canvas.height !== height) Object.assign(pen.canvas, {width, height});
  pen.resetTransform();
  pen.clearRect(0, 0, width, height);
  pen.lineJoin = "round";
}

// From here on, coordinates are metres from a pose in the site's picture.
export function drawFrom({x, y, yaw}) {
  const [u, v] = toScreen([x, y]), scale = camera.scale * devicePixelRatio;
  pen.setTransform(scale, 0, 0, -scale, u * devicePixelRatio, v * devicePixelRatio);
  pen.rotate(yaw);
}

export function trace(points) {
  pen.beginPath();
  for (const [x, y] of points ?? []) pen.lineTo(x, y);
}

export function stroke(points, style, pixels, dashes = []) {
  trace(points);
  Object.assign(pen, {strokeStyle: style, lineWidth: pixels / camera.scale, lineCap: dashes.length ? "butt" : "round"});
  pen.setLineDash(dashes.map(each => each / camera.scale));
  pen.stroke();
}

export function area(points, style) {
  trace(points);
  pen.fillStyle = style;
  pen.fill();
}

export function discs(rows, style, leastPixels) {
  pen.beginPath();
  for (const [x, y, size] of rows ?? []) {
    const radius = Math.max(size, leastPixels / camera.scale);
    pen.moveTo(x + radius, y);
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }
  pen.fillStyle = style;
  pen.fill();
}

export function arrowhead([x, y, yaw], style, pixels) {
  const corner = turn => [x + pixels / camera.scale * Math.cos(yaw + turn), y + pixels / camera.scale * Math.sin(yaw + turn)];
  area([0, 2.4, -2.4].map(corner), style);
}
