// Points and stretches of the site's routes. A route's line is rows of [x, y, metres along].

import {model} from "./model.js";

export const lineOf = route => model.site.routes.find(each => each.name === route)?.line;
export const lengthOf = route => lineOf(route).at(-1)[2];
export const isDrawn = each => Boolean(each && lineOf(each.route));

// [x, y, the direction in which it was taught]
export function pointAt(route, metres) {
  const line = lineOf(route), after = line.findIndex((row, i) => i && (row[2] >= metres || i === line.length - 1));
  const [a, b] = [line[after - 1], line[after]], share = Math.min(Math.max((metres - a[2]) / (b[2] - a[2] || 1), 0), 1);
  return [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), Math.atan2(b[1] - a[1], b[0] - a[0])];
}

export function stretchOf({route, from_m, to_m}) {
  const inner = lineOf(route).filter(row => from_m < row[2] && row[2] < to_m);
  return [pointAt(route, from_m), ...inner, pointAt(route, to_m)];
}

export function nearestPoint(x, y, routes = model.site.routes) {
  let best = {apart: Infinity};
  for (const {name, line} of routes) {
    for (let i = 1; i < line.length; i++) {
      const [a, b] = [line[i - 1], line[i]], [dx, dy] = [b[0] - a[0], b[1] - a[1]];
      const share = Math.min(Math.max(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const apart = Math.hypot(a[0] + share * dx - x, a[1] + share * dy - y);
      if (apart < best.apart) best = {apart, route: name, at_m: a[2] + share * (b[2] - a[2])};
    }
  }
  return best;
}
