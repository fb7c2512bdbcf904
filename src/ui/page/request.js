// The request that is being built, and the forms in which it can be copied.

// These stand for a user and an app that no policy names, as they do in `eval`.
const PLAIN_USER = "any-user";
const PLAIN_APP = "any-app";

/** As the time of authentication, this stands for the time of the sign-in itself. */
export const JUST_NOW = "now";

/** What the form holds. An empty field is absent here, and `complete` gives it its default. */
export class Draft {
  /** @param {(path: string) => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
    this.request = Draft.plain();
  }

  /** @returns {JsonObject} */
  static plain() {
    return { satisfied: { authTime: JUST_NOW } };
  }

  /**
   * Takes a whole request, and drops the stand-ins that `complete` puts back.
   * @param {JsonObject} request
   */
  load(request) {
    this.request = structuredClone(request);
    if (this.get("user.id") === PLAIN_USER && !this.get("workload")) put(this.request, ["user", "id"], undefined);
    if (this.get("app.id") === PLAIN_APP && !this.hasOtherTarget()) put(this.request, ["app", "id"], undefined);
  }

  hasOtherTarget() {
    return Boolean(this.get("app.userAction") ?? this.get("app.authContexts"));
  }

  /** The request to send, with the defaults of `eval`. */
  complete() {
    const request = structuredClone(this.request);
    if (!this.get("user.id") && !this.get("workload")) put(request, ["user", "id"], PLAIN_USER);
    if (!this.get("app.id") && !this.hasOtherTarget()) put(request, ["app", "id"], PLAIN_APP);
    if (this.get("satisfied.authTime") === JUST_NOW) {
      // The sign-in's own time is fixed too, so that a copied test gives the same answer tomorrow.
      const time = this.get("signIn.time") ?? new Date().toISOString();
      const satisfied = request.satisfied;
      // It goes last, so that a mistake in the time is reported for the field in which it was typed.
      delete request.satisfied;
      put(request, ["signIn", "time"], time);
      request.satisfied = satisfied;
      put(request, ["satisfied", "authTime"], time);
    }
    return request;
  }

  /**
   * @param {string} path
   * @returns {Json}
   */
  get(path) {
    /** @type {Json} */
    let value = this.request;
    for (const key of path.split(".")) value = isObject(value) ? value[key] : undefined;
    return value;
  }

  /**
   * An empty value removes the path.
   * @param {string} path
   * @param {Json} value
   */
  set(path, value) {
    this.setAll({ [path]: value });
  }

  /**
   * Makes several changes as one.
   * @param {Record<string, Json>} values By path.
   */
  setAll(values) {
    for (const [path, value] of Object.entries(values)) put(this.request, path.split("."), structuredClone(value));
    this.onChange(Object.keys(values).join());
  }

  /**
   * The paths that hold a value.
   * @param {JsonObject} object
   * @returns {string[]}
   */
  paths(object = this.request) {
    return Object.entries(object).flatMap(([key, value]) =>
      isObject(value) && Object.keys(value).length ? this.paths(value).map((inner) => `${key}.${inner}`) : [key],
    );
  }
}

/**
 * @param {Json} value
 * @returns {value is JsonObject}
 */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * @param {JsonObject} object
 * @param {string[]} keys
 * @param {Json} value
 */
function put(object, [key = "", ...rest], value) {
  if (rest.length) {
    const existing = object[key];
    const inner = isObject(existing) ? existing : {};
    put(inner, rest, value);
    value = Object.keys(inner).length ? inner : undefined;
  }
  if (value === undefined || value === null || value === "" || (Array.isArray(value) && !value.length)) {
    delete object[key];
  } else {
    object[key] = value;
  }
}

/**
 * A file for `condgate test`. JSON is valid YAML.
 * @param {Decided} decided
 * @param {string[]} flags Those that make `condgate test` read what the page has read.
 */
export function asTest({ request, outcome, response }, flags) {
  const unmet = response.requirements.filter(({ met }) => !met).map(({ anyOf }) => anyOf);
  const expect = unmet.length ? { decision: outcome, unmet } : { decision: outcome };
  const command = ["condgate", "test", ...flags, "THIS-FILE.yaml"].map(shellWord).join(" ");
  return `# ${command}\ncases:\n  - name: this sign-in gets a ${outcome}\n    request: ${JSON.stringify(request)}\n    expect: ${JSON.stringify(expect)}\n`;
}

/**
 * A word for a POSIX shell, on one line, since it goes into a comment.
 * @param {string} word
 */
function shellWord(word) {
  if (/^[\w./-]+$/.test(word)) return word;
  return `'${word.replace(/[\p{Control}\u2028\u2029]/gu, "?").replaceAll("'", "'\\''")}'`;
}

/**
 * A command for a POSIX shell.
 * @param {Decided} decided
 */
export function asGrpcurl({ request }) {
  const quoted = JSON.stringify(request).replaceAll("'", "\\u0027");
  return `grpcurl -plaintext -d '${quoted}' 127.0.0.1:50051 condgate.v1.DecisionService/Evaluate`;
}
