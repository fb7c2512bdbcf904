// Form controls, each bound to one path of the request.

import { element } from "./dom.js";

/** @import { Draft } from "./request.js" */

export class Controls {
  /** @param {Draft} draft */
  constructor(draft) {
    this.draft = draft;
    /** The paths that some control shows. */
    this.shown = new Set();
  }

  /**
   * @param {string} label
   * @param {string} path
   * @param {HTMLElement} control
   * @param {Node[]} after
   */
  field(label, path, control, ...after) {
    control.id = path;
    this.shown.add(path);
    return element("div", { class: "field" }, element("label", { for: path }, label), control, ...after);
  }

  /**
   * One value, typed or picked by name.
   * @param {string} label
   * @param {string} path
   * @param {Named[]} options
   * @param {string} placeholder
   */
  text(label, path, options, placeholder) {
    const names = new Names(options);
    const input = element("input", { list: `${path}-options`, placeholder, spellcheck: "false" });
    input.value = names.nameOf(String(this.draft.get(path) ?? ""));
    input.addEventListener("input", () => this.draft.set(path, names.idOf(input.value)));
    return this.field(label, path, input, names.datalist(path));
  }

  /**
   * A list of values. Picking a name or pressing Enter adds one, and its chip removes it.
   * @param {string} label
   * @param {string} path
   * @param {Named[]} options
   */
  list(label, path, options) {
    const names = new Names(options);
    const input = element("input", { list: `${path}-options`, placeholder: "Add…", spellcheck: "false" });
    const chips = element("div", { class: "chips" });
    const values = () => [this.draft.get(path) ?? []].flat().map(String);
    /** @param {string} id */
    const showChip = (id) => {
      const name = names.nameOf(id);
      const button = element("button", { type: "button", "aria-label": `Remove ${name}`, title: id }, `${name} ×`);
      button.addEventListener("click", () => {
        this.draft.set(path, values().filter((other) => other !== id));
        input.focus();
        button.remove();
      });
      chips.append(button);
    };
    const addTyped = () => {
      const id = names.idOf(input.value.trim());
      input.value = "";
      if (!id || values().includes(id)) return;
      this.draft.set(path, [...values(), id]);
      showChip(id);
    };
    input.addEventListener("keydown", ({ key }) => key === "Enter" && addTyped());
    input.addEventListener("input", (event) => isPickedFromList(event) && addTyped());
    // The field stays the active one when only the window loses the focus, as to an editor.
    input.addEventListener("blur", () => document.activeElement !== input && addTyped());
    values().forEach(showChip);
    return wide(this.field(label, path, input, names.datalist(path), chips));
  }

  /**
   * @param {string} label
   * @param {string} path
   * @param {string[]} choices
   * @param {string} unset What leaving it out means.
   */
  select(label, path, choices, unset) {
    const current = String(this.draft.get(path) ?? "");
    const others = choices.filter((choice) => choice !== unset);
    const chosen = [unset, ...others].find((choice) => choice.toLowerCase() === current.toLowerCase());
    // The address or the JSON may hold a value that is not among the choices.
    if (current && !chosen) others.push(current);
    const select = element("select", {}, new Option(unset, ""), ...others.map((choice) => new Option(choice, choice)));
    select.value = chosen === unset ? "" : (chosen ?? current);
    select.addEventListener("change", () => this.draft.set(path, select.value));
    return this.field(label, path, select);
  }

  /**
   * @param {string} label
   * @param {string} id
   * @param {boolean} isChecked
   * @param {(isChecked: boolean) => void} onToggle
   */
  check(label, id, isChecked, onToggle) {
    const box = element("input", { type: "checkbox", id });
    box.checked = isChecked;
    box.addEventListener("change", () => onToggle(box.checked));
    this.shown.add(id);
    return element("label", { class: "check" }, box, label);
  }
}

/** @param {Event} event */
function isPickedFromList(event) {
  return !(event instanceof InputEvent) || event.inputType === "insertReplacementText";
}

/** @param {HTMLElement} field */
export function wide(field) {
  field.classList.add("wide");
  return field;
}

/** Names for ids. Where two ids share a name, each shows its id too. */
export class Names {
  /** @param {Named[]} options */
  constructor(options) {
    const namesakes = Map.groupBy(options, ({ name }) => name);
    /** @param {Named} option */
    const label = ({ id, name }) => (namesakes.get(name)?.length === 1 ? name : `${name} (${id})`);
    this.labels = new Map(options.map((option) => [option.id, label(option)]));
    this.ids = new Map(options.map((option) => [label(option), option.id]));
  }

  /** @param {string} id */
  nameOf(id) {
    return this.labels.get(id) ?? id;
  }

  /** @param {string} typed */
  idOf(typed) {
    return this.ids.get(typed) ?? [...this.ids].find(([name]) => name.toLowerCase() === typed.toLowerCase())?.[1] ?? typed;
  }

  /** @param {string} path */
  datalist(path) {
    return element("datalist", { id: `${path}-options` }, ...[...this.ids.keys()].map((label) => new Option("", label)));
  }
}
