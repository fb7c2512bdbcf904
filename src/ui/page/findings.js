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
 * @param {(question: Question) => void} load
 */
export function showGaps(answers, load) {
  /** @type {(name: string, gap: Gap) => HTMLElement} */
  const entry = (name, { kind, who, causes, request }) => {
    const button = element("button", { type: "button" }, "Try it");
    button.addEventListener("click", () => load({ request, gap: `“${name}”: ${who}` }));
    const why = element("ul", {}, ...causes.map((cause) => element("li", {}, ...prose(cause))));
    const words = element("div", {}, element("p", {}, ...prose(who)), element("details", {}, element("summary", {}, "Why"), why));
    return element("div", { class: "gap" }, badge(kind, KINDS[kind] ?? kind), words, button);
  };
  /** @param {Answer} answer */
  const question = ({ name, label, reason, notes, remedy, counterexamples }) =>
    element(
      "article",
      { class: "finding" },
      element("h3", {}, badge(label, label), ` ${name}`),
      ...counterexamples.map((gap) => entry(name, gap)),
      ...[reason, ...notes].map((note) => note && element("p", { class: "muted" }, ...prose(note))),
      remedy && element("p", { class: "remedy" }, element("b", {}, "Remedy: "), ...prose(remedy)),
    );
  /** @param {Answer} answer */
  const holes = ({ counterexamples }) => counterexamples.filter(({ kind }) => kind === "hole").length;
  const count = answers?.reduce((sum, answer) => sum + holes(answer), 0);
  byId("tab-gaps", HTMLElement).textContent = count === undefined ? "Gaps" : `Gaps (${count} ${count === 1 ? "hole" : "holes"})`;
  const lead = answers
    ? "Each statement was tried against every possible sign-in, and these break it. EXCEPT holds for all but some exclusions. In a hole, no policy for the purpose reaches them; otherwise one excludes them."
    : "Searching every sign-in…";
  fill("gaps", [element("p", { class: "finding muted" }, lead), ...(answers?.map(question) ?? [])]);
}
