// The user's jobs, newest first.

import { boxCount, byId, element, reporting } from "./dom.js";
import { json } from "./server.js";

const STEP = 20;
const MOST = 1000;

let limit = STEP;
let latest = new AbortController();
let shown = "";

function entry(job) {
  const when = new Date(job.created).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
  const cells = [job.verdict ?? job.state, boxCount(job.progress.total), when];
  const link = element("a", { href: `#${job.id}` }, ...cells.map((c) => element("span", {}, c)));
  if (link.hash === location.hash) link.setAttribute("aria-current", "true");
  return element("li", {}, link);
}

function show(jobs, more) {
  const entries = jobs.map(entry);
  const now = location.hash + jobs.map((job) => job.id + job.state).join();
  // An unchanged list is left alone, so that it keeps the keyboard's focus.
  if (now !== shown) byId("jobs").replaceChildren(...entries);
  shown = now;
  byId("more-jobs").hidden = !more;
}

export function refreshList() {
  latest.abort();
  const { signal } = (latest = new AbortController());
  return reporting(byId("jobs-error"), async () => {
    try {
      const page = await json(`v1/jobs?limit=${limit}`, { signal });
      byId("jobs-error").textContent = "";
      show(page.jobs, page.next !== null && limit < MOST);
    } catch (error) {
      if (!signal.aborted) show([], false);
      throw error;
    }
  });
}

byId("more-jobs").onclick = () => {
  limit = Math.min(2 * limit, MOST);
  refreshList();
};
