// The chosen job: its progress, its summary, its pictures and one of its boxes.

import {
  boundRows, boxCount, byId, element, fillTable, grouped, pause, reporting, swatch,
} from "./dom.js";
import { refreshList } from "./job-list.js";
import { Picture } from "./picture.js";
import { Unreachable, download, exactJson, jobPath, json, request } from "./server.js";

const VERDICTS = ["enclosed", "proved", "refuted", "undecided", "failed"];
const BOUNDS = ["time", "values", "d1", "d2", "range", "counterexample", "digits"];
const OF_PATHS = ["tube", "plane"];
const SECONDS_BETWEEN_LOOKS = 0.5;

const error = byId("job-error");
const pictures = Object.fromEntries(
  [...OF_PATHS, "map", "ends"].map((name) => [name, new Picture(byId(name), pick)]),
);
let job = null;
let watching = new AbortController();
let picking = new AbortController();

/** Shows the job that the address names, and follows it to its end. */
export function openJob() {
  watching.abort();
  picking.abort();
  for (const picture of Object.values(pictures)) picture.close();
  const { signal } = (watching = new AbortController());
  const id = location.hash.slice(1);
  error.textContent = "";
  byId("job").hidden = true;
  byId("welcome").hidden = Boolean(id);
  if (id) reporting(error, () => watch(id, signal));
}

async function watch(id, signal) {
  const views = await json(`page/${jobPath(id)}/views`, { signal });
  job = { id, views, path: `v1/${jobPath(id)}` };
  for (const [name, picture] of Object.entries(pictures)) {
    picture.open(id, views, OF_PATHS.includes(name) ? views.paths : views.quantities, views[name]);
  }
  byId("paths").hidden = !views.tube;
  pick(null);
  byId("counts").replaceChildren();
  byId("hull-card").hidden = true;

  for (let wait = 0; ; wait = SECONDS_BETWEEN_LOOKS) {
    try {
      const status = await json(`${job.path}?wait=${wait}`, { signal });
      const active = ["queued", "running"].includes(status.state);
      error.textContent = status.error ?? "";
      showStatus(status, active);
      for (const picture of Object.values(pictures)) picture.update(active);
      if (status.state === "done") showSummary(await exactJson(`${job.path}/summary`, { signal }));
      if (!active) return refreshList();
    } catch (trouble) {
      if (!(trouble instanceof Unreachable)) throw trouble;
      error.textContent = `${trouble.message} Trying again…`;
      await pause(2);
    }
  }
}

function labelled(verdict, text) {
  const colour = job.views.colours[verdict];
  return colour ? [swatch(colour), text] : [text];
}

function showStatus(status, active) {
  const { done, total } = status.progress;
  const finished = status.state === "done";
  byId("verdict").replaceChildren(...labelled(status.verdict, status.verdict ?? status.state));
  byId("job-id").textContent = status.id;
  Object.assign(byId("progress"), { max: 1, value: status.fraction, hidden: finished });
  const percent = (Math.floor(1000 * status.fraction) / 10).toFixed(1);
  const work = status.work < 1 ? "" : `, ${grouped(Math.floor(status.work))} s of work`;
  byId("done").textContent = finished
    ? boxCount(total)
    : `${grouped(done)} of ${boxCount(total)} (${percent}%)${work}`;
  byId("notes").textContent = status.notes.join(" ");
  byId("cancel").hidden = !active;
  byId("resume").hidden = active || finished || status.error_code === "disagreement";
  byId("save-json").hidden = byId("save-parquet").hidden = !finished;
  byId("delete").hidden = active;
  byId("job").hidden = false;
}

/** Three digits, rounded up. */
function slackText(slack) {
  const nearest = Number(Number(slack).toPrecision(3));
  if (nearest >= Number(slack)) return String(nearest);
  const step = 10 ** (Math.floor(Math.log10(nearest)) - 2);
  return String(Number((nearest + step).toPrecision(3)));
}

function showSummary({ summary, job: { options } }) {
  const counts = VERDICTS.filter((verdict) => Number(summary[verdict])).map((verdict) => {
    const properties = { onclick: () => pickNext(verdict), title: `Show the next ${verdict} box` };
    const text = `${grouped(summary[verdict])} ${verdict}`;
    return element("button", properties, ...labelled(verdict, text));
  });
  const more = Number(summary.counterexamples);
  if (more) counts.push(`${grouped(more)} with a counterexample`);
  if (options?.slack) {
    const worst = "slack" in summary ? slackText(summary.slack) : "not shown for every box";
    counts.push(`${more ? "; " : ""}worst slack ${worst} (asked: ${options.slack})`);
  }
  if (Number(summary.not_unique)) {
    const lead = more || options?.slack ? "; " : "";
    counts.push(`${lead}${grouped(summary.not_unique)} whose solutions may not be unique`);
  }
  byId("counts").replaceChildren(...counts);
  const { at, tube, ...ends } = summary.hull ?? {}; // The pictures show those two.
  byId("hull-card").hidden = !ends.time;
  fillTable(byId("hull"), boundRows(ends));
}

function showBox(index, reason, rows = [], verdict = []) {
  byId("box-index").value = index ?? "";
  byId("box-verdict").replaceChildren(...verdict);
  byId("box-reason").textContent = reason;
  fillTable(byId("box"), rows);
  for (const picture of Object.values(pictures)) picture.select(index);
}

function latestPick(action) {
  picking.abort();
  const { signal } = (picking = new AbortController());
  reporting(byId("box-reason"), () => action(signal));
}

async function firstBox(query, signal) {
  return (await exactJson(`${job.path}/boxes?limit=1&${query}`, { signal })).boxes[0];
}

function notKept() {
  const { keep } = job.views;
  return keep === "all" ? "" : ` The job's options.keep is "${keep}".`;
}

function pick(index) {
  latestPick(async (signal) => {
    showBox(index, index === null ? `Click a box for its bounds or its reason.${notKept()}` : "");
    if (index === null) return;
    const [inputs, box] = await Promise.all([
      json(`page/${jobPath(job.id)}/inputs/${index}`, { signal }),
      firstBox(`start=${index}`, signal),
    ]);
    const rows = inputs.map(([name, text]) => [`input ${name}`, text]);
    if (Number(box?.index) !== index) {
      return showBox(index, `There is no result for this box.${notKept()}`, rows);
    }
    rows.push(...BOUNDS.flatMap((group) => boundRows(box[group], [group])));
    if ("slack" in box) rows.push(["slack", slackText(box.slack)]);
    if ("from_section" in box) rows.push(["from_section", String(box.from_section)]);
    if (box.unique === false) rows.push(["unique", "not shown: the bounds hold every solution"]);
    if (box.modes) rows.push(["modes", box.modes.join(", ")]);
    if (box.jumps) rows.push(["jumps", box.jumps.join(" to ")]);
    const pieces = box.pieces ? `, in ${grouped(box.pieces)} pieces` : "";
    const how = `${box.verdict}, by ${box.by === "arb" ? "Arb" : "the kernel"}${pieces}`;
    showBox(index, box.reason ?? "", rows, labelled(box.verdict, how));
  });
}

function pickNext(verdict) {
  latestPick(async (signal) => {
    const from = (start) => firstBox(`verdict=${verdict}&start=${start}`, signal);
    const current = /^\d{1,13}$/.test(byId("box-index").value) ? byId("box-index").value : -1;
    const box = (await from(Number(current) + 1)) ?? (await from(0));
    if (box) pick(Number(box.index));
    else showBox(null, `No ${verdict} box was kept.${notKept()}`);
  });
}

const actions = {
  cancel: () => request(job.path, { method: "DELETE" }),
  resume: () => request(`${job.path}/resume`, { method: "POST" }).then(openJob),
  "save-json": () => download(`${job.path}/certificate`, `${job.id}.json`),
  "save-parquet": () => download(`${job.path}/boxes.parquet`, `${job.id}.parquet`),
  async delete() {
    if (!confirm("Delete this job and its results for good?")) return;
    await request(`${job.path}?purge=true`, { method: "DELETE" });
    location.hash = "";
  },
};

for (const [id, action] of Object.entries(actions)) {
  byId(id).onclick = async () => {
    byId(id).disabled = true;
    await reporting(error, action);
    byId(id).disabled = false;
  };
}

byId("find-box").onsubmit = (event) => {
  event.preventDefault();
  pick(Number(byId("box-index").value));
};
