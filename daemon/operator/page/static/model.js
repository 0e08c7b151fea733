// What the daemon last said, and what the operator has picked. Each part of the page draws itself from this.

export const model = {
  state: null,  // state.json
  site: {routes: [], places: [], junctions: [], marks: [], stale: [], left_out: [], edition: 0},  // site.json
  silentFor: 0,  // seconds without a state, once that is too long
  unlocked: false,
  tab: "now",
  place: null,  // the name of the one that was tapped
  spot: null,  // {route, at_m, from_m, to_m, extending} of the point of a route that was tapped
  patrol: [],  // the names of a patrol that is being put together
};

const drawers = [];
export const onChange = draw => drawers.push(draw);

export function change(values = {}) {
  Object.assign(model, values);
  if (model.state) for (const draw of drawers) draw(model);
}

export const showTab = tab => change({tab, place: null, spot: null});
