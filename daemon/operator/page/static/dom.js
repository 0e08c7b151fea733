// Everything from the daemon goes into the page as text, never as markup.

export const byId = id => document.getElementById(id);
export const all = selector => [...document.querySelectorAll(selector)];

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const shown = new WeakMap();

// Only when `data` has changed: a button that is replaced under a finger loses its tap.
export function fill(parent, data, children) {
  const key = JSON.stringify(data);
  if (shown.get(parent) !== key) parent.replaceChildren(...children(data));
  shown.set(parent, key);
}

export function onSubmit(id, submit) {
  byId(id).onsubmit = event => {
    event.preventDefault();
    submit(event.target);
  };
}
