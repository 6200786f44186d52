// Builds elements. Text always goes in as text, never as HTML, so no name in a book can become markup.

/** Returns an element, as in `el("a.button", { href }, "Text")`. Children that are null or false are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) element[name] = value;
      else setAttribute(element, name, value);
    }
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Fills an element only if that changes it, so that focus and selected text survive a refresh. */
export function refill(element, ...children) {
  const next = fill(element.cloneNode(), ...children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

export function setAttribute(element, name, value) {
  if (value == null || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Returns a query string, or "" if no parameter has a value. */
export function query(parameters) {
  const text = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
  return text && `?${text}`;
}

export const indexAddress = ({ book, index }, more = {}) => `#/index${query({ book, index, ...more })}`;

export const csvLink = (words, route, parameters) =>
  el("a.button.download", { href: `api/${route}${query({ ...parameters, format: "csv" })}`, download: true }, words);

export const panel = (title, ...children) => el("section.panel", el("h2", title), children);

/** Returns a list of names and values. A pair without a value is left out. */
export const facts = (kind, pairs) =>
  el(`dl.${kind}`, pairs.filter((pair) => pair?.[1]).map(([name, value]) => el("div", el("dt", name), el("dd", value))));

/** Returns a table. A heading that ends in "#" is that of a column of figures. */
export function table(headings, rows) {
  const kind = (tag, column) => (headings[column].endsWith("#") ? `${tag}.figure` : tag);
  const head = el("tr", headings.map((words, column) => el(kind("th", column), { scope: "col" }, words.replace(/#$/, ""))));
  const body = rows.map((cells) => el("tr", cells.map((cell, column) => el(kind("td", column), cell))));
  return el("div.sideways", { tabindex: 0 }, el("table.plain", el("thead", head), el("tbody", body)));
}
