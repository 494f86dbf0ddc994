// Text reaches the page only as text nodes. The page's policy forbids every other way.

export const byId = (id) => document.getElementById(id);
export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));
export const grouped = (number) => Number(number).toLocaleString("en-US");
export const boxCount = (number) => `${grouped(number)} ${Number(number) === 1 ? "box" : "boxes"}`;

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function swatch(colour) {
  const node = element("span", { className: "swatch" });
  node.style.background = colour;
  return node;
}

export function fillTable(table, rows) {
  // A line breaks between two numbers sooner than inside an exponent.
  const numbers = (text) => text.split(/(?<=, )/).map((part) => element("span", {}, part));
  const line = ([name, text]) =>
    element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, ...numbers(text)));
  table.replaceChildren(...rows.map(line));
}

/** A row for each [lo, hi] in a tree, named by its path. */
export function boundRows(tree, path = []) {
  if (Array.isArray(tree)) return [[path.join("."), `[${tree.join(", ")}]`]];
  return Object.entries(tree ?? {}).flatMap(([key, branch]) => boundRows(branch, [...path, key]));
}

/** Runs an action, and shows in `place` why it failed. Being overtaken is no failure. */
export async function reporting(place, action) {
  try {
    await action();
  } catch (error) {
    if (error.name !== "AbortError") place.textContent = error.message;
  }
}
