// One picture. The server reduces the boxes to pixels, and tells which box each pixel shows.

import { byId, element, grouped, reporting } from "./dom.js";
import { showLines } from "./lines.js";
import { jobPath, request } from "./server.js";

const SHORTEST_DRAG = 6; // In pixels of the screen.
const REACH = 6; // A click this near to a box picks it.
const HINT = "Click a box. Drag to zoom.";
const percent = (share) => `${100 * share}%`;

export class Picture {
  #job = null;
  #shown = null;
  #window = null;
  #selected = null;
  #drawing = new AbortController();
  #busy = false;

  constructor(figure, onPick) {
    figure.append(byId("picture").content.cloneNode(true));
    this.figure = figure;
    this.canvas = this.#part("canvas");
    this.canvas.ariaLabel = this.#part("figcaption").textContent;
    this.choices = [this.#part(".across"), this.#part(".up")];
    for (const choice of this.choices) choice.onchange = () => this.#zoom(null);
    this.#part(".reset").onclick = () => this.#zoom(null);
    this.#listen(onPick);
  }

  /** With no `first` pair of quantities, the job has no such picture. */
  open(id, views, quantities, first) {
    this.#job = { id, views, active: true };
    this.figure.hidden = !first;
    this.choices.forEach((choice, side) => {
      choice.replaceChildren(...quantities.map(([name, title]) => new Option(title, name)));
      choice.value = first?.[side];
    });
    this.#window = this.#selected = null;
    this.#clear("");
  }

  close() {
    this.#drawing.abort();
  }

  /** Catches up with the job. */
  update(active) {
    this.#job.active = active;
    if (!this.figure.hidden && (!active || !this.#busy)) this.#draw();
  }

  select(index) {
    this.#selected = index;
    const mark = this.#part(".mark");
    const { width, height } = this.canvas;
    let [left, top, right, bottom] = [width, height, -1, -1];
    for (let y = 0; this.#shown && index !== null && y < height; y++) {
      for (let x = 0; x < width; x++) {
        if (this.#boxAt(x, y) !== index) continue;
        [left, right] = [Math.min(left, x), Math.max(right, x)];
        [top, bottom] = [Math.min(top, y), y];
      }
    }
    // Around a tube, a frame would pass for a bound.
    mark.hidden = right < 0 || "lines" in this.#shown;
    place(mark, (left - 3) / width, (top - 3) / height, (right + 4) / width, (bottom + 4) / height);
  }

  #part(selector) {
    return this.figure.querySelector(selector);
  }

  #zoom(window) {
    this.#window = window;
    this.#draw();
  }

  #clear(message) {
    this.#shown = null;
    this.canvas.getContext("2d").clearRect(0, 0, this.canvas.width, this.canvas.height);
    this.#showSides([]);
    showLines(this.figure, []);
    this.select(this.#selected);
    this.#part(".status").textContent = message;
  }

  async #draw() {
    this.#drawing.abort();
    const { signal } = (this.#drawing = new AbortController());
    const { id, views, active } = this.#job;
    const [across, up] = this.choices.map((choice) => choice.value);
    this.#part(".reset").hidden = !this.#window;
    this.#busy = false;
    if (active && [across, up].some((name) => views.results.includes(name))) {
      return this.#clear("This is drawn when the job has ended.");
    }
    const ends = (this.#window ?? []).map((end) => ["window", end]);
    const query = new URLSearchParams([["across", across], ["up", up], ...ends]);
    this.figure.ariaBusy = this.#busy = true;
    await reporting(this.#part(".status"), async () => {
      do {
        const response = await request(`page/${jobPath(id)}/picture?${query}`, { signal });
        const data = await response.arrayBuffer();
        signal.throwIfAborted();
        this.#show(data, ...response.headers.get("Picture-Size").split("x").map(Number));
      } while (!this.#shown.complete);
    });
    if (!signal.aborted) this.figure.ariaBusy = this.#busy = false;
  }

  #show(data, width, height) {
    const pixels = width * height;
    const facts = JSON.parse(new TextDecoder().decode(data.slice(12 * pixels)));
    this.#shown = { ...facts, keys: new Float64Array(data, 0, pixels) };
    Object.assign(this.canvas, { width, height });
    const colours = new Uint8ClampedArray(data, 8 * pixels, 4 * pixels);
    this.canvas.getContext("2d").putImageData(new ImageData(colours, width), 0, 0);
    this.#showSides(facts.sides);
    showLines(this.figure, facts.lines ?? []);
    this.select(this.#selected);
    this.#part(".status").textContent = this.#message();
  }

  #message() {
    const { complete, shades, notes } = this.#shown;
    if (!complete) return "Drawing…";
    if (notes) return [...notes, shades.length ? HINT : "Drag to zoom."].join(" ");
    if (!shades.length) return this.#job.active ? "No box yet." : "No kept box has bounds here.";
    return shades.includes("not kept") ? `Grey holds the boxes that were not kept. ${HINT}` : HINT;
  }

  #showSides(sides) {
    [["across", "left"], ["up", "bottom"]].forEach(([name, edge], number) => {
      const { title = "", ticks = [] } = sides[number] ?? {};
      const labels = ticks.map(([share, text]) => {
        const label = element("span", {}, text);
        label.style[edge] = percent(share);
        return label;
      });
      this.#part(`.title-${name}`).textContent = title;
      this.#part(`.ticks-${name}`).replaceChildren(...labels);
    });
    const longest = Math.max(3, ...(sides[1]?.ticks ?? []).map(([, text]) => text.length));
    this.#part(".ticks-up").style.width = `${longest + 1.5}ch`;
  }

  /** The index of the box that a pixel shows, or -1. */
  #boxAt(x, y) {
    const { width, height } = this.canvas;
    if (x < 0 || x >= width || y < 0 || y >= height) return -1;
    return (this.#shown.keys[y * width + x] % this.#shown.keysInAShade) - 1;
  }

  #boxNear([across, down]) {
    const [x, y] = [across * this.canvas.width, down * this.canvas.height].map(Math.floor);
    let [nearest, least] = [null, Infinity];
    for (let dy = -REACH; dy <= REACH; dy++) {
      for (let dx = -REACH; dx <= REACH; dx++) {
        const [index, distance] = [this.#boxAt(x + dx, y + dy), Math.hypot(dx, dy)];
        if (index >= 0 && distance < least) [nearest, least] = [index, distance];
      }
    }
    return nearest;
  }

  #listen(onPick) {
    const band = this.#part(".band");
    let pressed = null;
    const at = ({ clientX, clientY }) => {
      const { left, top, width, height } = this.canvas.getBoundingClientRect();
      const shares = [(clientX - left) / width, (clientY - top) / height];
      return shares.map((share) => Math.min(Math.max(share, 0), 1));
    };
    const dragged = (event) => {
      const far = Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY);
      const [a, b] = [at(pressed), at(event)];
      const corners = [Math.min, Math.max].flatMap((end) => [end(a[0], b[0]), end(a[1], b[1])]);
      return far < SHORTEST_DRAG ? null : corners;
    };
    const release = () => ([pressed, band.hidden] = [null, true]);

    this.canvas.onpointerdown = (event) => {
      if (event.button || !this.#shown?.sides.length) return;
      pressed = event;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      const corners = pressed && dragged(event);
      band.hidden = !corners;
      if (corners) place(band, ...corners);
      const index = this.#shown && this.#boxNear(at(event));
      this.canvas.title = index === null ? "" : `Box ${grouped(index)}`;
    };
    this.canvas.onpointercancel = release;
    this.canvas.onpointerup = (event) => {
      if (!pressed || !this.#shown?.sides.length) return release();
      const corners = dragged(event);
      release();
      if (!corners) return onPick(this.#boxNear(at(event)));
      const [left, top, right, bottom] = corners;
      const [across, up] = this.#shown.sides;
      this.#zoom([...stretch(across, left, right), ...stretch(up, 1 - bottom, 1 - top)]);
    };
  }
}

/** A part of a side. A drag that hardly moves along a side leaves that side whole. */
function stretch({ lo, hi }, from, to) {
  return to - from < 0.01 ? [lo, hi] : [from, to].map((share) => lo + share * (hi - lo));
}

function place(node, left, top, right, bottom) {
  const edges = { left, top, width: right - left, height: bottom - top };
  for (const [name, share] of Object.entries(edges)) node.style[name] = percent(share);
}
