// Which part of the site is in view, and the fingers or mouse that move it.

import {byId} from "./dom.js";

const LEAST_SCALE = 0.02, MOST_SCALE = 80, FITTED_SCALE = 25, FOLLOWING_M = 32, TAP_PX = 12, ZOOM_STEP = 1.6;
const MARGIN_PX = {left: 40, right: 100, top: 40, bottom: 40};  // the buttons are on the right
const chart = byId("chart");

// `scale` is pixels to a metre. `mode` is "whole" or "follow" until the operator moves the map.
export const camera = {x: 0, y: 0, scale: 10, mode: "whole", width: 1, height: 1};

export const toScreen = ([x, y]) =>
  [camera.width / 2 + (x - camera.x) * camera.scale, camera.height / 2 - (y - camera.y) * camera.scale];
export const toSite = ([u, v]) =>
  [camera.x + (u - camera.width / 2) / camera.scale, camera.y - (v - camera.height / 2) / camera.scale];

export function boundsOf(points) {
  const bounds = {left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity};
  for (const [x, y] of points) {
    [bounds.left, bounds.right] = [Math.min(bounds.left, x), Math.max(bounds.right, x)];
    [bounds.bottom, bounds.top] = [Math.min(bounds.bottom, y), Math.max(bounds.top, y)];
  }
  return bounds;
}

export function isInView({left, right, bottom, top}, reach = 0) {
  const [[x0, y1], [x1, y0]] = [toSite([0, 0]), toSite([camera.width, camera.height])];
  return left - reach < x1 && right + reach > x0 && bottom - reach < y1 && top + reach > y0;
}

// Called before each drawing, with what "whole" takes in and where the robot is.
export function aim(points, robot) {
  [camera.width, camera.height] = [chart.clientWidth, chart.clientHeight];
  if (camera.mode === "follow" && robot) [camera.x, camera.y] = [robot.x, robot.y];
  if (camera.mode !== "whole" || !points.length) return;
  const {left, right, bottom, top} = boundsOf(points);
  const [across, down] = [camera.width - MARGIN_PX.left - MARGIN_PX.right, camera.height - MARGIN_PX.top - MARGIN_PX.bottom];
  camera.scale = Math.max(Math.min(across / (right - left), down / (top - bottom), FITTED_SCALE), LEAST_SCALE) || LEAST_SCALE;
  camera.x = (left + right) / 2 + (MARGIN_PX.right - MARGIN_PX.left) / 2 / camera.scale;
  camera.y = (bottom + top) / 2;
}

export function bringIntoView(point) {
  if (camera.mode !== "whole") Object.assign(camera, {x: point[0], y: point[1], mode: "free"});
}

function zoom(factor, about = [camera.width / 2, camera.height / 2]) {
  const before = toSite(about);
  camera.scale = Math.min(Math.max(camera.scale * factor, LEAST_SCALE), MOST_SCALE);
  const after = toSite(about);
  [camera.x, camera.y] = [camera.x + before[0] - after[0], camera.y + before[1] - after[1]];
  if (camera.mode === "whole") camera.mode = "free";
}

export function listen(redraw, onTap) {
  const fingers = new Map(), box = () => chart.getBoundingClientRect();
  const at = event => [event.clientX - box().left, event.clientY - box().top];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  let tapping = false;
  chart.onpointerdown = event => {
    chart.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, at(event));
    tapping = fingers.size === 1;
  };
  chart.onpointermove = event => {
    const [was, now] = [fingers.get(event.pointerId), at(event)];
    if (!was || (tapping && apart(was, now) < TAP_PX)) return;
    const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) {
      zoom(apart(now, other) / Math.max(apart(was, other), 1), other);
    } else {
      camera.x -= (now[0] - was[0]) / camera.scale;
      camera.y += (now[1] - was[1]) / camera.scale;
      camera.mode = "free";
    }
    fingers.set(event.pointerId, now);
    tapping = false;
    redraw();
  };
  chart.onpointerup = event => fingers.delete(event.pointerId) && tapping && onTap(at(event));
  chart.onpointercancel = event => fingers.delete(event.pointerId);
  chart.onwheel = event => {
    event.preventDefault();
    zoom(ZOOM_STEP ** (-Math.sign(event.deltaY) / 2), at(event));
    redraw();
  };
  const buttons = {
    closer: () => zoom(ZOOM_STEP),
    wider: () => zoom(1 / ZOOM_STEP),
    whole: () => Object.assign(camera, {mode: "whole"}),
    follow: () => Object.assign(camera, {mode: "follow", scale: Math.min(camera.width, camera.height) / FOLLOWING_M}),
  };
  for (const [id, act] of Object.entries(buttons)) byId(id).onclick = () => redraw(act());
  new ResizeObserver(redraw).observe(chart);
}
