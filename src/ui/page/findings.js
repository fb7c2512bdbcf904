// The lint findings and the gap report.

import { badge, byId, element, fill, prose } from "./dom.js";

/** @type {Record<string, string>} */
const KINDS = { hole: "hole", sharedExclusion: "shared exclusion", deliberate: "deliberate" };

/** @param {Finding[]} findings */
export function showLint(findings) {
  /** @param {Finding} finding */
  const entry = ({ severity, code, policy, message, help, file, line }) =>
    element(
      "article",
      { class: "finding" },
      element("h3", {}, badge(severity, code), ` ${policy ?? file}`),
      element("p", {}, ...prose(`${message}.`)),
      element("p", {}, ...prose(`${help}.`)),
      element("div", { class: "muted" }, line ? `${file}:${line}` : file),
    );
  byId("tab-lint", HTMLElement).textContent = `Lint (${findings.length})`;
  fill("lint", findings.length ? findings.map(entry) : [element("p", { class: "finding" }, "Lint found nothing.")]);
}

/**
 * @param {Answer[] | undefined} answers Undefined while they are being worked out.
 * @param {(request: JsonObject) => void} load
 */
export function showGaps(answers, load) {
  /** @param {Gap} gap */
  const entry = ({ kind, who, causes, request }) => {
    const button = element("button", { type: "button" }, "Try it");
    button.addEventListener("click", () => load(structuredClone(request)));
    const why = element("ul", {}, ...causes.map((cause) => element("li", {}, ...prose(cause))));
    const words = element("div", {}, element("p", {}, ...prose(who)), element("details", {}, element("summary", {}, "Why"), why));
    return element("div", { class: "gap" }, badge(kind, KINDS[kind] ?? kind), words, button);
  };
  /** @param {Answer} answer */
  const question = ({ name, result, reason, counterexamples }) =>
    element(
      "article",
      { class: "finding" },
      element("h3", {}, `${name} `, result !== "refuted" && badge(result === "proved" ? "grant" : "unknown", result)),
      ...counterexamples.map(entry),
      reason && element("p", { class: "muted" }, ...prose(reason)),
    );
  /** @param {Answer} answer */
  const holes = ({ counterexamples }) => counterexamples.filter(({ kind }) => kind === "hole").length;
  const count = answers?.reduce((sum, answer) => sum + holes(answer), 0);
  byId("tab-gaps", HTMLElement).textContent = count === undefined ? "Gaps" : `Gaps (${count} ${count === 1 ? "hole" : "holes"})`;
  const lead = answers
    ? "Each statement was tried against every possible sign-in, and these break it. In a hole, no policy for the purpose reaches them; otherwise one excludes them."
    : "Searching every sign-in…";
  fill("gaps", [element("p", { class: "finding muted" }, lead), ...(answers?.map(question) ?? [])]);
}
