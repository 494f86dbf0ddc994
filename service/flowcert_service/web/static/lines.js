// The lines over a tube, and their legend. The server gives points as shares of the sides.

import { element } from "./dom.js";

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** A stroke of one point shows as a dot, through its round cap. */
function path({ colour, width, dashes }, strokes) {
  const moves = strokes.map((points) => `M${points.map(([x, y]) => `${x},${1 - y}`).join("L")}h0`);
  return svg("path", {
    d: moves.join(""),
    stroke: colour,
    "stroke-width": width,
    "stroke-dasharray": dashes.map((length) => length * width).join(" ") || "none",
    "stroke-linecap": dashes.length ? "butt" : "round",
  });
}

const UNIT_SQUARE = { viewBox: "0 0 1 1", preserveAspectRatio: "none" };

export function showLines(figure, lines) {
  const paths = lines.map((line) => path(line, line.strokes));
  figure.querySelector(".lines").replaceChildren(svg("svg", UNIT_SQUARE, ...paths));
  const entries = lines.map((line) => {
    const sample = line.strokes[0]?.length === 1 ? [[0.5, 0.5]] : [[0, 0.5], [1, 0.5]];
    return element("li", {}, svg("svg", UNIT_SQUARE, path(line, [sample])), line.label);
  });
  figure.querySelector(".legend").replaceChildren(...entries);
}
