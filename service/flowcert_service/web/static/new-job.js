// The form. It never parses a job, so the server gets each decimal as it was typed.

import { byId, reporting } from "./dom.js";
import { json, request } from "./server.js";

const LONGEST_SHOWN = 2 ** 20;

const [example, text, jobFile, boxesFile, dropBoxes, start, error] = [
  "example", "job-text", "job-file", "boxes-file", "drop-boxes", "start", "form-error",
].map(byId);

async function showExample() {
  const name = example.value;
  const job = await (await request(`page/${name}.json`)).text();
  if (example.value !== name) return;
  text.value = job;
  jobFile.value = error.textContent = "";
}

async function showFile() {
  const [file] = jobFile.files;
  if (!file) return;
  example.value = text.value = error.textContent = "";
  text.placeholder = "The file is too long to show. It is sent as it is.";
  if (file.size > LONGEST_SHOWN) return;
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  text.placeholder = "";
  text.value = new TextDecoder(encoding).decode(bytes);
}

async function submit() {
  const body = new FormData();
  body.append("job", jobFile.files[0] ?? new File([text.value], "job"));
  if (boxesFile.files[0]) body.append("boxes", boxesFile.files[0]);
  error.textContent = "";
  start.disabled = true;
  try {
    location.hash = (await json("v1/jobs", { method: "POST", body })).id;
  } finally {
    start.disabled = false;
  }
}

export function setUpForm() {
  example.onchange = () => reporting(error, showExample);
  jobFile.onchange = () => reporting(error, showFile);
  text.oninput = () => (example.value = jobFile.value = text.placeholder = "");
  boxesFile.onchange = () => (dropBoxes.hidden = !boxesFile.files.length);
  dropBoxes.onclick = () => {
    boxesFile.value = "";
    dropBoxes.hidden = true;
  };
  byId("new-job").onsubmit = (event) => {
    event.preventDefault();
    reporting(error, submit);
  };
  if (!text.value) example.onchange();
}
