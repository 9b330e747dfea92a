// Users' text reaches the page only as text nodes, never as HTML.
export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const button = (text, onclick, className = "link") => element("button", { type: "button", className, onclick }, text);

export function table([header, ...rows]) {
  const line = (cells, tag) => element("tr", {}, ...cells.map((text) => element(tag, { textContent: text })));
  return element("div", { className: "scrolls" }, element("table", {}, line(header, "th"), ...rows.map((row) => line(row, "td"))));
}

export function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}
