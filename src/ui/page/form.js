// The form: who, what, which device, from where, and what they have done.

import { Controls, Names, wide } from "./controls.js";
import { element, fill } from "./dom.js";
import { PLAIN_APP, PLAIN_USER } from "./request.js";

// What a directory record has beside the fields of a request's device.
const NOT_IN_A_REQUEST = Object.fromEntries(
  ["id", "complianceExpirationDateTime", "deletedDateTime", "unknownAttributes"].map((key) => [key, undefined]),
);

/** @import { Draft } from "./request.js" */

/**
 * @param {Draft} draft
 * @param {Catalog} catalog
 */
export function showForm(draft, catalog) {
  const form = new Form(draft, catalog);
  const sections = [form.user(), form.app(), form.device(), form.circumstances(), form.satisfied()];
  const unshown = draft.paths().filter((path) => !form.shown.has(path));
  const also = unshown.map((path) => `${path} = ${JSON.stringify(draft.get(path))}`).join(", ");
  fill("fields", [...sections, ...(also ? [element("p", { class: "also" }, `Also, in the JSON below: ${also}`)] : [])]);
}

/** @param {string[]} values */
function unnamed(values) {
  return values.map((value) => ({ id: value, name: value }));
}

/**
 * @param {string} legend
 * @param {(Node | false)[]} fields
 */
function section(legend, ...fields) {
  return element("fieldset", {}, element("legend", {}, legend), ...fields);
}

class Form extends Controls {
  /**
   * @param {Draft} draft
   * @param {Catalog} catalog
   */
  constructor(draft, catalog) {
    super(draft);
    this.catalog = catalog;
  }

  /**
   * For a change that other controls must show too.
   * @param {Record<string, Json>} values By path.
   */
  replace(values) {
    for (const [path, value] of Object.entries(values)) this.draft.set(path, structuredClone(value));
    showForm(this.draft, this.catalog);
  }

  /**
   * @param {string} label
   * @param {string} path
   * @param {string} unset
   */
  choice(label, path, unset) {
    return this.select(label, path, this.catalog.choices[path] ?? [], unset);
  }

  /**
   * A picker that fills other fields in.
   * @param {string} label
   * @param {string} id
   * @param {(Named & { values: Record<string, Json> })[]} options
   */
  preset(label, id, options) {
    const names = new Names(options);
    const input = element("input", { list: `${id}-options`, placeholder: "Pick one to fill in the fields" });
    input.addEventListener("change", () => {
      const picked = options.find((option) => option.id === names.idOf(input.value));
      // Later, so that the input is not removed while its event is under way.
      if (picked) setTimeout(() => this.replace(picked.values));
    });
    return options.length > 0 && wide(this.field(label, id, input, names.datalist(id)));
  }

  user() {
    const { users, groups, roles, knownUsers } = this.catalog;
    const known = knownUsers.map((user) => {
      const stated = Object.fromEntries(Object.entries(user).filter(([key, value]) => value !== null && key !== "name"));
      return { id: user.id, name: user.name, values: { user: stated, workload: undefined } };
    });
    return section(
      "Who",
      this.preset("User from the directory", "known-user", known),
      this.text("User", "user.id", users, "any user", PLAIN_USER),
      this.choice("Guest type", "user.guestType", "member"),
      this.list("Groups", "user.groups", groups),
      this.list("Roles", "user.roles", roles),
      this.choice("User risk", "user.risk", "none"),
      this.choice("Insider risk", "user.insiderRisk", "none"),
    );
  }

  app() {
    const action = this.choice("Or a user action", "app.userAction", "none");
    action.addEventListener("change", () => this.replace({ "app.id": this.draft.get("app.userAction") ? "" : PLAIN_APP }));
    const path = "app.withoutDependencies";
    const alone = this.check("Leave out the services that it depends on", path, this.draft.get(path) === true, (isChecked) =>
      this.draft.set(path, isChecked || undefined),
    );
    return section("What", wide(this.text("App", "app.id", this.catalog.apps, "any app", PLAIN_APP)), wide(action), wide(alone));
  }

  device() {
    const isRegistered = this.draft.get("device") !== undefined;
    const known = this.catalog.knownDevices.map((device) => ({
      id: device.deviceId,
      name: device.displayName ?? device.deviceId,
      values: { device: { isCompliant: false, ...device, ...NOT_IN_A_REQUEST } },
    }));
    const preset = this.preset("Device from the directory", "known-device", known);
    // A device with no attribute at all would count as unregistered.
    const registered = this.check("Registered in Entra", "registered", isRegistered, (isChecked) =>
      this.replace({ device: isChecked ? { isCompliant: false } : undefined }),
    );
    if (!isRegistered) return section("Device", preset, wide(registered));
    /** @type {(label: string, path: string) => HTMLElement} */
    const flag = (label, path) =>
      this.check(label, path, this.draft.get(path) === true, (isChecked) => this.draft.set(path, isChecked));
    return section(
      "Device",
      preset,
      wide(registered),
      this.draft.get("device.deviceId") !== undefined && wide(this.text("Device id", "device.deviceId", [], "not set")),
      flag("Compliant", "device.isCompliant"),
      flag("Managed", "device.isManaged"),
      this.choice("Trust type", "device.trustType", "not set"),
      this.choice("Ownership", "device.deviceOwnership", "not set"),
      ...this.catalog.attributes.filter(({ path }) => !this.shown.has(path)).map(({ name, path, isList, values }) =>
        isList ? this.list(name, path, unnamed(values)) : this.text(name, path, unnamed(values), "not set"),
      ),
    );
  }

  circumstances() {
    const places = this.catalog.locations.map(({ name, signIn }, index) => ({
      id: String(index + 1),
      name,
      values: Object.fromEntries(Object.entries(signIn).map(([key, value]) => [`signIn.${key}`, value])),
    }));
    return section(
      "Where and how",
      this.preset("Named location", "known-location", places),
      this.text("IP address", "signIn.ip", [], "not known"),
      this.text("Country code", "signIn.country", [], "not known"),
      this.choice("Platform", "signIn.platform", "not stated"),
      this.choice("Client", "signIn.clientApp", "browser"),
      this.choice("Sign-in risk", "signIn.risk", "none"),
      this.choice("Flow", "signIn.authenticationFlow", "none"),
      wide(this.text("Time, such as 2026-03-02T12:00:00Z", "signIn.time", [], "now")),
    );
  }

  satisfied() {
    const claimed = () => [this.draft.get("satisfied.controls") ?? []].flat();
    /** @param {string} name */
    const claim = (name) =>
      this.check(name === "mfa" ? "MFA" : name, `control-${name}`, claimed().includes(name), (isChecked) =>
        this.draft.set("satisfied.controls", [...claimed().filter((other) => other !== name), ...(isChecked ? [name] : [])]),
      );
    // The sign-in's own time is fixed too, so that a copied test gives the same answer tomorrow.
    const fresh = this.check("Just signed in", "satisfied.authTime", !!this.draft.get("satisfied.authTime"), (isChecked) => {
      const now = this.draft.get("signIn.time") ?? new Date().toISOString();
      this.replace({ "satisfied.authTime": isChecked ? now : "", "signIn.time": now, "satisfied.mfaTime": "" });
    });
    this.shown.add("satisfied.controls");
    return section(
      "Already done",
      ...this.catalog.controls.map(claim),
      fresh,
      this.list("Methods used", "satisfied.methods", unnamed(this.catalog.choices["satisfied.methods"] ?? [])),
    );
  }
}
