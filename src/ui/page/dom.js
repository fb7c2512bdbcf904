// Builds elements. Strings only ever become text nodes, so no name can become markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {...(Node | string | false | null | undefined)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  for (const child of children) if (child) made.append(typeof child === "string" ? escapeBidi(child) : child);
  return made;
}

/**
 * Shows the characters that change the direction of text, with which one name can look like another.
 * @param {string} text
 */
function escapeBidi(text) {
  return text.replace(/\p{Bidi_Control}/gu, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 * @returns {Kind}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${id}`);
  return found;
}

/**
 * Replaces an element's content. The element that takes the focused one's id gets the focus.
 * @param {string} id
 * @param {Node[]} children
 */
export function fill(id, children) {
  const focused = document.activeElement?.id;
  byId(id, HTMLElement).replaceChildren(...children);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

/**
 * Draws the form again, and keeps what is being typed into it.
 * @param {() => void} redraw
 */
export function keepTyping(redraw) {
  const before = document.activeElement;
  if (!(before instanceof HTMLInputElement) || before.type !== "text") return redraw();
  const { id, value, selectionStart, selectionEnd } = before;
  // A list would take the text as finished when its field loses the focus.
  before.value = "";
  redraw();
  const after = document.getElementById(id);
  if (!(after instanceof HTMLInputElement)) return;
  after.value = value;
  after.setSelectionRange(selectionStart, selectionEnd);
}

/**
 * A message from the server, in which names stand between backticks.
 * @param {string} message
 * @returns {(Node | string)[]}
 */
export function prose(message) {
  return message.split("`").map((part, index) => (index % 2 ? element("b", { class: "name" }, part) : part));
}

/**
 * @param {string} tone
 * @param {string} words
 */
export function badge(tone, words) {
  return element("span", { class: `badge ${tone}` }, words);
}
