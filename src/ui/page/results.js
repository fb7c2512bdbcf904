// The verdict, and the grid of policies against conditions.

import { badge, byId, element, fill, prose } from "./dom.js";

/** @type {Record<CellState, [string, string]>} */
const MARKS = {
  met: ["✓", "met"],
  failed: ["✕", "not met"],
  excluded: ["⊘", "excluded"],
  assumed: ["?", "assumed, as a fact is missing"],
};

/** @type {Record<string, [string, string]>} */
const RESULTS = {
  success: ["grant", "satisfied"],
  failure: ["challenge", "not satisfied"],
  notEnabled: ["idle", "disabled"],
  reportOnlySuccess: ["idle", "report-only: satisfied"],
  reportOnlyFailure: ["idle", "report-only: fails"],
  reportOnlyInterrupted: ["idle", "report-only: prompts"],
  reportOnlyNotApplied: ["idle", "report-only"],
};

/** The policies whose reasons are open, which stay so while the sign-in changes. */
const opened = new Set();

/**
 * @param {Decided | Invalid} decided
 * @param {string | undefined} gap The gap of which this sign-in is an example.
 */
export function showVerdict(decided, gap) {
  document.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
  const verdict = byId("verdict", HTMLElement);
  if ("error" in decided) {
    document.getElementById(decided.error.field ?? "")?.setAttribute("aria-invalid", "true");
    verdict.className = "idle";
    fill("verdict", [element("h2", {}, "Incomplete"), element("div", {}, ...prose(decided.error.message))]);
    fill("policies", []);
    return;
  }
  const words = element(
    "div",
    {},
    gap && element("p", { class: "muted" }, ...prose(`This is an example of a gap in ${gap}.`)),
    element("p", {}, ...prose(`${decided.nextStep}.`)),
    ...decided.cautions.map((caution) => element("div", {}, ...prose(caution))),
    decided.session.length > 0 && element("p", { class: "muted" }, ...prose(`Session: ${decided.session.join(" · ")}`)),
  );
  const { lockedOut } = decided.response;
  const isLockedOut = lockedOut && decided.outcome === "challenge";
  verdict.className = isLockedOut ? "lockedOut" : decided.outcome;
  fill("verdict", [element("h2", {}, isLockedOut ? "locked out" : decided.outcome), words]);
  if (decided.isUserDisabled) {
    fill("policies", [element("p", { class: "finding" }, "The user is disabled, so the sign-in ends before any policy is tried.")]);
  } else {
    showGrid(decided);
  }
}

/** @param {CellState} state */
function mark(state) {
  const [symbol, meaning] = MARKS[state];
  return element("span", { class: `mark ${state}`, role: "img", "aria-label": meaning }, symbol);
}

/** @param {Decided} decided */
function showGrid({ columns, rows }) {
  const headings = ["Policy", "Result", ...columns].map((name) => element("th", { scope: "col" }, element("span", {}, name)));
  /** @type {(title: string, applies: boolean) => HTMLElement} */
  const group = (title, applies) => {
    const members = [...rows.entries()].filter(([, row]) => row.applies === applies);
    members.sort(([, a], [, b]) => Number(b.result === "failure") - Number(a.result === "failure"));
    const heading = element("th", { scope: "rowgroup", colspan: String(headings.length) }, `${title} (${members.length})`);
    return element("tbody", {}, element("tr", {}, heading), ...members.flatMap(([index, row]) => policyRows(row, index, columns)));
  };
  const states = /** @type {CellState[]} */ (Object.keys(MARKS));
  const legend = states.map((state) => element("span", {}, mark(state), ` ${MARKS[state][1]}`));
  fill("policies", [
    element("p", { class: "legend", "aria-hidden": "true" }, ...legend, element("span", {}, "Open a policy to see why.")),
    element("table", {}, element("thead", {}, element("tr", {}, ...headings)), group("Apply", true), group("Do not apply", false)),
  ]);
}

/**
 * @param {Row} row
 * @param {number} index
 * @param {string[]} columns
 */
function policyRows(row, index, columns) {
  const toggle = element("button", { type: "button", id: `policy-${index}` }, row.name || row.id);
  const details = element("td", { colspan: String(columns.length + 2) });
  const why = element("tr", { class: "why" }, details);
  const show = () => {
    why.hidden = !opened.has(row.id);
    toggle.setAttribute("aria-expanded", String(!why.hidden));
    if (!why.hidden) details.replaceChildren(reasons(row, columns));
  };
  toggle.addEventListener("click", () => {
    if (!opened.delete(row.id)) opened.add(row.id);
    show();
  });
  show();
  const result = row.blocks && row.result === "failure" ? ["block", "blocks"] : RESULTS[row.result];
  const cells = row.cells.map((cell) => (cell ? element("td", { class: cell.state, title: cell.why }, mark(cell.state)) : element("td")));
  const name = element("th", { scope: "row" }, toggle);
  return [element("tr", {}, name, element("td", {}, result && badge(result[0] ?? "", result[1] ?? "")), ...cells), why];
}

/**
 * @param {Row} row
 * @param {string[]} columns
 */
function reasons(row, columns) {
  const comparisons = row.comparisons.map(({ text, holds, seen }) =>
    element("li", {}, badge(holds ? "met" : "idle", String(holds)), " ", element("code", {}, text), " · ", ...prose(seen)),
  );
  const conditions = row.cells.flatMap((cell, column) => {
    if (!cell) return [];
    const parts = columns[column] === "Device" && element("ul", {}, ...comparisons);
    return [element("dt", {}, mark(cell.state), ` ${columns[column]}`), element("dd", {}, ...prose(cell.why), parts)];
  });
  const effects = row.effects.length ? [element("dt", {}, "So it"), element("dd", {}, ...prose(row.effects.join("; ")))] : [];
  const plan = row.plan ? [element("dt", {}, "Plan"), element("dd", {}, row.plan)] : [];
  const doubts = row.doubts.flatMap((doubt) => [element("dt", {}, "In doubt"), element("dd", {}, doubt)]);
  return element("dl", {}, ...plan, ...conditions, ...doubts, ...effects);
}
