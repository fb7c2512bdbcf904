// The form: who, what, which device, from where, and what they have done.

import { Controls, Names, wide } from "./controls.js";
import { byId, element, fill, prose } from "./dom.js";
import { JUST_NOW, isObject } from "./request.js";

/** The parts of a request that say where a sign-in comes from. */
const PLACE_PATHS = ["signIn.ip", "signIn.country", "signIn.gpsCountry", "signIn.namedLocations"];

/** @import { Draft } from "./request.js" */

/**
 * @param {Draft} draft
 * @param {Catalog} catalog
 */
export function showForm(draft, catalog) {
  const form = new Form(draft, catalog);
  const sections = [form.user(), form.app(), form.device(), form.circumstances(), form.satisfied()];
  fill("fields", [...sections, form.unshown()]);
}

/**
 * Says what the directory adds to the user and the device that were picked.
 * @param {Recorded | undefined} recorded
 */
export function showRecorded(recorded) {
  fill("recorded-user", recorded?.user ? [element("span", {}, ...prose(recorded.user))] : []);
  fill("recorded-device", recorded?.device ? [element("span", {}, ...prose(recorded.device))] : []);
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
    this.draft.setAll(values);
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
   * @param {string} label
   * @param {string} path
   * @param {false | undefined} whenOff
   */
  flag(label, path, whenOff) {
    return this.check(label, path, this.draft.get(path) === true, (isChecked) => this.draft.set(path, isChecked || whenOff));
  }

  user() {
    const { users, groups, roles } = this.catalog;
    return section(
      "Who",
      this.text("User", "user.id", users, "any user"),
      this.choice("Guest type", "user.guestType", "member"),
      element("p", { id: "recorded-user", class: "recorded wide" }),
      this.list("Groups", "user.groups", groups),
      this.list("Roles", "user.roles", roles),
      this.choice("User risk", "user.risk", "none"),
      this.choice("Insider risk", "user.insiderRisk", "none"),
    );
  }

  app() {
    return section(
      "What",
      wide(this.text("App", "app.id", this.catalog.apps, "any app")),
      wide(this.userAction()),
      wide(this.flag("Leave out the services that it depends on", "app.withoutDependencies", undefined)),
    );
  }

  userAction() {
    const action = this.choice("Or a user action", "app.userAction", "none");
    action.addEventListener("change", () => this.draft.get("app.userAction") && this.replace({ "app.id": "" }));
    return action;
  }

  device() {
    const description = element("div", { id: "device-fields", class: "contents" }, ...this.deviceDescription());
    return section(
      "Device",
      this.catalog.devices.length > 0 && this.devicePicker(),
      element("p", { id: "recorded-device", class: "recorded wide" }),
      description,
    );
  }

  /** A picked device is sent by its id alone, and the directory gives the rest. */
  pickedDevice() {
    const device = this.draft.get("device");
    const isIdAlone = isObject(device) && Object.keys(device).join() === "deviceId";
    return isIdAlone && this.catalog.devices.length > 0 ? String(device.deviceId) : undefined;
  }

  devicePicker() {
    const names = new Names(this.catalog.devices);
    const input = element("input", { list: "known-device-options", placeholder: "none", spellcheck: "false" });
    input.value = names.nameOf(this.pickedDevice() ?? "");
    input.addEventListener("input", () => {
      this.draft.set("device", input.value ? { deviceId: names.idOf(input.value) } : undefined);
      fill("device-fields", this.deviceDescription());
      document.querySelector(".also")?.replaceWith(this.unshown());
    });
    return wide(this.field("Device from the directory", "known-device", input, names.datalist("known-device")));
  }

  deviceDescription() {
    if (this.pickedDevice() !== undefined) {
      this.shown.add("device.deviceId");
      return [];
    }
    const isRegistered = this.draft.get("device") !== undefined;
    // A device with no attribute at all would count as unregistered. As in `eval`, the form gives only a part of it.
    const registered = this.check("Registered in Entra", "registered", isRegistered, (isChecked) =>
      this.replace({ device: isChecked ? { isCompliant: false, attributesUnknown: true } : undefined }),
    );
    if (!isRegistered) return [wide(registered)];
    const fields = [
      wide(registered),
      this.flag("Compliant", "device.isCompliant", false),
      this.flag("Managed", "device.isManaged", false),
      this.choice("Trust type", "device.trustType", "not set"),
      this.choice("Ownership", "device.deviceOwnership", "not set"),
    ];
    for (const { name, path, isList, values } of this.catalog.attributes) {
      fields.push(isList ? this.list(name, path, unnamed(values)) : this.text(name, path, unnamed(values), "not set"));
    }
    return [...fields, wide(this.flag("What is not set here is unknown, not empty", "device.attributesUnknown", undefined))];
  }

  circumstances() {
    const address = this.text("IP address", "signIn.ip", [], "not known");
    const country = this.text("Country code", "signIn.country", [], "not known");
    const hasLocations = this.catalog.locations.length > 0;
    for (const field of hasLocations ? [address, country] : []) {
      field.addEventListener("input", () => (byId("known-location", HTMLSelectElement).value = this.pickedLocation()));
    }
    return section(
      "Where and how",
      hasLocations && this.locationPicker(),
      address,
      country,
      this.choice("Platform", "signIn.platform", "not stated"),
      this.choice("Client", "signIn.clientApp", "browser"),
      this.choice("Sign-in risk", "signIn.risk", "none"),
      this.choice("Flow", "signIn.authenticationFlow", "none"),
      wide(this.text("Time, such as 2026-03-02T12:00:00Z", "signIn.time", [], "now")),
    );
  }

  /** The position of the named location that the form's place was taken from, or "" if there is none. */
  pickedLocation() {
    const place = JSON.stringify(PLACE_PATHS.map((path) => this.draft.get(path)));
    const position = this.catalog.locations.findIndex((location) => JSON.stringify(Object.values(placeIn(location))) === place);
    return position < 0 || !PLACE_PATHS.some((path) => this.draft.get(path)) ? "" : String(position);
  }

  locationPicker() {
    const { locations } = this.catalog;
    const options = locations.map(({ name }, position) => element("option", { value: String(position) }, name));
    const select = element("select", {}, new Option("none picked", ""), ...options);
    select.value = this.pickedLocation();
    select.addEventListener("change", () => this.replace(placeIn(select.value ? locations[Number(select.value)] : undefined)));
    return wide(this.field("Named location", "known-location", select));
  }

  satisfied() {
    const claimed = () => [this.draft.get("satisfied.controls") ?? []].flat().map(String);
    /** @param {Named} control */
    const claim = ({ id, name }) =>
      this.check(name, `control-${id}`, claimed().includes(id), (isChecked) => {
        const others = claimed().filter((other) => other !== id);
        this.draft.set("satisfied.controls", isChecked ? [...others, id] : others);
      });
    const { controls } = this.catalog;
    const unasked = claimed().filter((id) => !controls.some((control) => control.id === id));
    this.shown.add("satisfied.controls");
    return section(
      "Already done",
      ...[...controls, ...unnamed(unasked)].map(claim),
      this.justSignedIn(),
      this.list("Methods used", "satisfied.methods", unnamed(this.catalog.choices["satisfied.methods"] ?? [])),
    );
  }

  justSignedIn() {
    const time = this.draft.get("satisfied.authTime");
    if (time === JUST_NOW) this.shown.add("satisfied.authTime");
    return this.check("Just signed in", "just-signed-in", time === JUST_NOW, (isChecked) =>
      this.replace({ "satisfied.authTime": isChecked ? JUST_NOW : "", "satisfied.mfaTime": "" }),
    );
  }

  /** Lists the parts of the request that no control shows. */
  unshown() {
    const paths = this.draft.paths().filter((path) => !this.shown.has(path));
    const values = paths.map((path) => `${path} = ${JSON.stringify(this.draft.get(path))}`).join(", ");
    return element("p", { class: "also" }, values && `Also, in the JSON below: ${values}`);
  }
}

/**
 * Every part of the place, so that nothing stays of the one before.
 * @param {NamedLocation | undefined} location
 * @returns {Record<string, Json>}
 */
function placeIn(location) {
  return Object.fromEntries(PLACE_PATHS.map((path) => [path, location?.signIn[path.replace("signIn.", "")]]));
}
