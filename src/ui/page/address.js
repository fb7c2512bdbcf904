// Keeps the question in the address, so that it outlives a reload and can be shared.
// It is in the fragment, which a browser sends to no server.

import { Draft, isObject } from "./request.js";

/** @returns {Question | undefined} Undefined if the address holds something else than a question. */
export function readAddress() {
  if (location.hash.length <= 1) return { request: Draft.plain() };
  const parts = new URLSearchParams(location.hash.slice(1));
  try {
    const request = JSON.parse(parts.get("q") ?? "");
    return isObject(request) ? { request, gap: parts.get("gap") ?? undefined } : undefined;
  } catch {
    return undefined;
  }
}

/**
 * @param {Question} question
 * @param {boolean} isNewStep Whether going back should return to the question before it.
 */
export function writeAddress({ request, gap }, isNewStep) {
  const parts = new URLSearchParams({ q: JSON.stringify(request) });
  if (gap) parts.set("gap", gap);
  const fragment = `#${parts}`;
  if (fragment === location.hash) return;
  if (isNewStep) {
    history.pushState(null, "", fragment);
  } else {
    history.replaceState(null, "", fragment);
  }
}
