// Keeps the page in step with the form and with the files.

import { readAddress, writeAddress } from "./address.js";
import { byId, keepTyping } from "./dom.js";
import { showGaps, showLint } from "./findings.js";
import { showForm, showRecorded } from "./form.js";
import { Draft, asGrpcurl, asTest, isObject } from "./request.js";
import { showVerdict } from "./results.js";

const POLL_MILLISECONDS = 700;
const BROKEN_ADDRESS = "The address holds no question that can be read; it may have been cut. Fill in the form, or press Reset.";

const json = byId("json", HTMLTextAreaElement);
const tabs = ["tab-policies", "tab-lint", "tab-gaps"].map((id) => byId(id, HTMLButtonElement));
const draft = new Draft((path) => {
  remember(path);
  askDraft();
});

/** @type {string | undefined} The gap whose example the form holds, until it is changed. */
let gap;
/** @type {string | undefined} What was changed last. Typing on in one field is one step of the history. */
let lastChanged;
let isAddressBroken = false;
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

/** @returns {Promise<Decided | Invalid>} */
async function askServer() {
  if (isAddressBroken) return { error: { message: BROKEN_ADDRESS } };
  /** @type {Promise<Decided | Invalid>} The text is sent as it is, so that the server names a mistake in it. */
  const asked = ask("decide", json.value);
  return asked.catch(() => ({ error: { message: "Condgate does not answer." } }));
}

async function decide() {
  const asked = askServer();
  latest = asked;
  byId("copied", HTMLElement).hidden = true;
  const decided = await asked;
  // An answer may be overtaken by that to a later change.
  if (asked === latest) {
    showVerdict(decided, gap);
    if (tenant) showRecorded("error" in decided ? undefined : decided.recorded);
  }
  return decided;
}

function askDraft() {
  json.value = JSON.stringify(draft.complete(), null, 2);
  void decide();
}

/**
 * Puts the changed question into the address.
 * @param {string} changed
 */
function remember(changed) {
  const focused = document.activeElement;
  const isTyped = focused === json || (focused instanceof HTMLInputElement && focused.type === "text");
  const isTypingOn = isTyped && changed === lastChanged && !Array.isArray(draft.get(changed));
  writeAddress({ request: draft.request }, !isTypingOn);
  lastChanged = changed;
  gap = undefined;
  isAddressBroken = false;
}

/** @param {Question | undefined} question */
function load(question) {
  isAddressBroken = question === undefined;
  draft.load(question?.request ?? Draft.plain());
  gap = question?.gap;
  lastChanged = undefined;
  if (tenant) showForm(draft, tenant.catalog);
  askDraft();
}

/** @param {Question} question */
function goTo(question) {
  writeAddress(question, true);
  load(question);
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
  const enabled = read.flags.includes("--enforce-all") ? "all taken as enabled (--enforce-all)" : `${read.enabled} enabled`;
  byId("summary", HTMLElement).textContent = `${count}, ${enabled} · revision ${read.revision}`;
  keepTyping(() => showForm(draft, read.catalog));
  void decide();
  showLint(read.findings);
  showGaps(undefined, tryWitness);
  /** @type {Promise<Answer[]>} */
  const answers = ask("gaps");
  // A failure shows at the next poll.
  answers.then((found) => tenant === read && showGaps(found, tryWitness)).catch(() => {});
}

/** @param {Question} question */
function tryWitness(question) {
  // Going back then returns to the list of gaps.
  history.replaceState({ tab: tabs.findIndex((tab) => tab.id === "tab-gaps") }, "");
  goTo(question);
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
  gap = undefined;
  isAddressBroken = false;
  const decided = await decide();
  if (json.value !== typed || "error" in decided || !isObject(decided.request)) return;
  draft.load(decided.request);
  remember("json");
  if (tenant) showForm(draft, tenant.catalog);
  showRecorded(decided.recorded);
});
addEventListener("popstate", ({ state }) => {
  load(readAddress());
  selectTab(state?.tab ?? 0);
});
// A link to a fragment would replace the question.
byId("skip", HTMLElement).addEventListener("click", () => tabs[0]?.focus());
byId("form", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
byId("copy-test", HTMLElement).addEventListener("click", () => copy((decided) => asTest(decided, tenant?.flags ?? [])));
byId("copy-grpcurl", HTMLElement).addEventListener("click", () => copy(asGrpcurl));
byId("reset", HTMLElement).addEventListener("click", () => goTo({ request: Draft.plain() }));
load(readAddress());
void follow();
