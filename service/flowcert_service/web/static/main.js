import { byId } from "./dom.js";
import { refreshList } from "./job-list.js";
import { openJob } from "./job.js";
import { setUpForm } from "./new-job.js";

const SECONDS_BETWEEN_LISTS = 5;

function showAll() {
  openJob();
  refreshList();
}

// The token lasts as long as the tab, and is never part of an address.
const token = byId("token");
token.value = sessionStorage.getItem("token") ?? "";
token.onchange = () => {
  sessionStorage.setItem("token", token.value);
  showAll();
};

window.onhashchange = showAll;
setInterval(() => document.hidden || refreshList(), SECONDS_BETWEEN_LISTS * 1000);
setUpForm();
showAll();
