// The banner, the notices and the figures, in the daemon's own words; and the tabs.

import {all, byId, element, fill, setText} from "./dom.js";
import {change, onChange, showTab} from "./model.js";

function offline(seconds) {
  const detail = `Nothing heard for ${seconds} s. The robot may be moving.`;
  return {tone: "offline", title: "No connection", detail};
}

const notice = ({tone, title, text}) =>
  element("article", {className: `notice ${tone}`}, element("h2", {}, title), element("p", {}, text));
const fact = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));

onChange(({state: {situation}, silentFor}) => {
  const {tone, title, detail} = silentFor ? offline(silentFor) : situation;
  byId("banner").className = tone;
  setText("title", title);
  setText("detail", detail);
  fill(byId("notices"), situation.notices, notices => notices.map(notice));
  fill(byId("facts"), situation.facts, facts => facts.map(fact));
  setText("count", String(situation.notices.length));
  byId("count").hidden = !situation.notices.length;
});

onChange(({tab, place, spot}) => {
  const panel = byId(place ? "chosen-place" : spot ? "chosen-spot" : tab);
  if (panel.hidden) byId("panels").scrollTop = 0;
  for (const each of all("#panels > section")) each.hidden = each !== panel;
  for (const each of all("#tabs button")) each.ariaCurrent = each.dataset.tab === panel.id ? "page" : null;
});

for (const each of all("#tabs button")) each.onclick = () => showTab(each.dataset.tab);
for (const each of all(".close")) each.onclick = () => change({place: null, spot: null});
byId("title").parentNode.onclick = () => showTab("now");
