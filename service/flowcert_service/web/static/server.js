// Requests to the service. Paths are relative, so the page also works under a proxy's prefix.

import { byId, element } from "./dom.js";

export class Unreachable extends Error {}

const token = () => byId("token").value.trim();
export const jobPath = (id) => `jobs/${encodeURIComponent(id)}`;

export async function request(path, options = {}) {
  if (/[^!-~]/.test(token())) throw new Error("The token holds a character that no token has.");
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  let response;
  try {
    response = await fetch(path, { ...options, headers });
  } catch (error) {
    throw error.name === "AbortError" ? error : new Unreachable("The server does not answer.");
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `The server answered ${response.status}.`;
  if (response.status === 401) throw new Error(`Enter a valid token above (${detail}).`);
  throw [502, 503, 504].includes(response.status) ? new Unreachable(detail) : new Error(detail);
}

export const json = async (path, options) => (await request(path, options)).json();

/** With every number as its text: printed again from a double, a bound could move inward. */
export async function exactJson(path, options) {
  const text = await (await request(path, options)).text();
  const quoted = (word) => (word.startsWith('"') ? word : `"${word}"`);
  return JSON.parse(text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, quoted));
}

/** A link streams to the disk, but cannot carry a token. */
export async function download(path, name) {
  const href = token() ? URL.createObjectURL(await (await request(path)).blob()) : path;
  element("a", { href, download: name }).click();
  if (href !== path) setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
