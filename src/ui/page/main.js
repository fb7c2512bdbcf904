// Keeps the page in step with the form and with the files.

import { byId } from "./dom.js";
import { showGaps, showLint } from "./findings.js";
import { showForm } from "./form.js";
import { Draft, asGrpcurl, asTest, isObject } from "./request.js";
import { showVerdict } from "./results.js";

const POLL_MILLISECONDS = 700;

const json = byId("json", HTMLTextAreaElement);
const tabs = ["tab-policies", "tab-lint", "tab-gaps"].map((id) => byId(id, HTMLButtonElement));
const draft = new Draft(() => {
  json.value = JSON.stringify(draft.request, null, 2);
  void decide();
});

/** @type {Tenant | undefined} */
let tenant;
/** @type {Promise<Decided | Invalid> | undefined} */
let latest;

/**
 * @template T
 * @param {string} name
 * @param {string} [body]
 * @returns {Promise<T>}
 */
async function ask(name, body) {
  const response = await fetch(`/data/${name}`, body === undefined ? {} : { method: "POST", body });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** The text area is sent as it is, so that the server names a mistake in it. */
async function decide() {
  /** @type {Promise<Decided | Invalid>} */
  const asked = ask("decide", json.value).catch(() => ({ error: { message: "Condgate does not answer." } }));
  latest = asked;
  byId("copied", HTMLElement).hidden = true;
  const decided = await asked;
  // An answer may be overtaken by that to a later change.
  if (asked === latest) showVerdict(decided);
  return decided;
}

/** @param {JsonObject} request */
function load(request) {
  draft.request = request;
  if (tenant) showForm(draft, tenant.catalog);
  draft.onChange();
}

/** @param {string | null} problem */
function showProblem(problem) {
  const banner = byId("problem", HTMLElement);
  banner.hidden = !problem;
  if (banner.textContent !== (problem ?? "")) banner.textContent = problem;
}

async function follow() {
  try {
    if ((await ask("version")) !== tenant?.version) await reload();
    showProblem(tenant?.problem ? `This is the last good set, because the files cannot be loaded: ${tenant.problem}` : null);
  } catch {
    tenant = undefined;
    showProblem("Condgate does not answer, so this may be out of date. Is “condgate ui” still running?");
  }
  setTimeout(follow, POLL_MILLISECONDS);
}

async function reload() {
  /** @type {Tenant} */
  const read = await ask("tenant");
  tenant = read;
  const count = `${read.policies} ${read.policies === 1 ? "policy" : "policies"}`;
  byId("summary", HTMLElement).textContent = `${count}, ${read.enabled} enabled · revision ${read.revision}`;
  load(draft.request);
  showLint(read.findings);
  showGaps(undefined, tryWitness);
  /** @type {Promise<Answer[]>} */
  const answers = ask("gaps");
  // A failure shows at the next poll.
  answers.then((found) => tenant === read && showGaps(found, tryWitness)).catch(() => {});
}

/** @param {JsonObject} request */
function tryWitness(request) {
  load(request);
  selectTab(0);
}

/** @param {number} chosen */
function selectTab(chosen) {
  tabs.forEach((tab, index) => {
    tab.setAttribute("aria-selected", String(index === chosen));
    tab.tabIndex = index === chosen ? 0 : -1;
    byId(tab.getAttribute("aria-controls") ?? "", HTMLElement).hidden = index !== chosen;
  });
  tabs[chosen]?.focus();
}

/** @param {(decided: Decided) => string} write */
async function copy(write) {
  const decided = await latest;
  if (!decided || "error" in decided) return;
  const text = byId("copy", HTMLTextAreaElement);
  text.value = write(decided);
  const isCopied = await navigator.clipboard.writeText(text.value).then(() => true, () => false);
  byId("copied", HTMLElement).hidden = false;
  byId("copy-label", HTMLElement).textContent = isCopied ? "Copied to the clipboard:" : "Copy this:";
  if (!isCopied) text.select();
}

tabs.forEach((tab, index) => {
  tab.addEventListener("click", () => selectTab(index));
  tab.addEventListener("keydown", ({ key }) => {
    const step = { ArrowRight: 1, ArrowLeft: tabs.length - 1 }[key];
    if (step) selectTab((index + step) % tabs.length);
  });
});
json.addEventListener("input", async () => {
  const typed = json.value;
  const decided = await decide();
  if (json.value !== typed || "error" in decided || !isObject(decided.request)) return;
  draft.request = decided.request;
  if (tenant) showForm(draft, tenant.catalog);
});
byId("form", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
byId("copy-test", HTMLElement).addEventListener("click", () => copy(asTest));
byId("copy-grpcurl", HTMLElement).addEventListener("click", () => copy(asGrpcurl));
byId("reset", HTMLElement).addEventListener("click", () => load(Draft.plain()));
void follow();
