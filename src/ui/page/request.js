// The request that is being built, and the forms in which it can be copied.

// The same as in a witness.
export const PLAIN_USER = "any-user";
export const PLAIN_APP = "any-app";

export class Draft {
  /** @param {() => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
    this.request = Draft.plain();
  }

  /** @returns {JsonObject} */
  static plain() {
    return { user: { id: PLAIN_USER }, app: { id: PLAIN_APP } };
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
    put(this.request, path.split("."), value);
    this.onChange();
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
 */
export function asTest({ request, outcome, response }) {
  const unmet = response.requirements.filter(({ met }) => !met).map(({ anyOf }) => anyOf);
  const expect = unmet.length ? { decision: outcome, unmet } : { decision: outcome };
  return `# condgate test --policies PATH THIS-FILE.yaml\ncases:\n  - name: this sign-in gets a ${outcome}\n    request: ${JSON.stringify(request)}\n    expect: ${JSON.stringify(expect)}\n`;
}

/**
 * A command for a POSIX shell.
 * @param {Decided} decided
 */
export function asGrpcurl({ request }) {
  const quoted = JSON.stringify(request).replaceAll("'", "\\u0027");
  return `grpcurl -plaintext -d '${quoted}' 127.0.0.1:50051 condgate.v1.DecisionService/Evaluate`;
}
