// The shapes of what `/data/…` sends.

type Json = string | number | boolean | null | undefined | Json[] | JsonObject;
interface JsonObject { [key: string]: Json }

interface Named { id: string; name: string }

interface Catalog {
  users: Named[];
  groups: Named[];
  roles: Named[];
  apps: Named[];
  locations: { name: string; signIn: JsonObject }[];
  controls: string[];
  attributes: { name: string; path: string; isList: boolean; values: string[] }[];
  knownUsers: (JsonObject & { id: string; name: string })[];
  knownDevices: (JsonObject & { deviceId: string; displayName?: string })[];
  choices: Record<string, string[]>;
}

interface Finding {
  severity: string;
  code: string;
  message: string;
  help: string;
  file: string;
  line: number | null;
  policy: string | null;
}

interface Tenant {
  version: string;
  revision: string;
  policies: number;
  enabled: number;
  problem: string | null;
  catalog: Catalog;
  findings: Finding[];
}

type CellState = "met" | "assumed" | "failed" | "excluded";

interface Row {
  id: string;
  name: string;
  applies: boolean;
  result: string;
  blocks: boolean;
  effects: string[];
  doubts: string[];
  plan: string | null;
  cells: ({ state: CellState; why: string } | null)[];
  comparisons: { text: string; holds: boolean; seen: string }[];
}

interface Decided {
  outcome: string;
  nextStep: string;
  cautions: string[];
  request: JsonObject;
  response: {  requirements: { anyOf: string[]; met: boolean }[]; session: JsonObject };
  columns: string[];
  rows: Row[];
}

interface Invalid { error: { message: string; field?: string } }

interface Gap { kind: string; who: string; causes: string[]; request: JsonObject }

interface Answer { name: string; result: string; reason?: string; counterexamples: Gap[] }
