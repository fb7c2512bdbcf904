// The shapes of what `/data/…` sends.

type Json = string | number | boolean | null | undefined | Json[] | JsonObject;
interface JsonObject { [key: string]: Json }

interface Named { id: string; name: string }

interface NamedLocation { name: string; signIn: JsonObject }

interface Question { request: JsonObject; gap?: string | undefined }

interface Recorded { user: string | null; device: string | null }

interface Catalog {
  users: Named[];
  groups: Named[];
  roles: Named[];
  apps: Named[];
  devices: Named[];
  locations: NamedLocation[];
  controls: Named[];
  attributes: { name: string; path: string; isList: boolean; values: string[] }[];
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
  flags: string[];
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
  response: { requirements: { anyOf: string[]; met: boolean }[]; lockedOut?: boolean };
  session: string[];
  recorded: Recorded;
  isUserDisabled: boolean;
  columns: string[];
  rows: Row[];
}

interface Invalid { error: { message: string; field?: string } }

interface Gap { kind: string; who: string; causes: string[]; request: JsonObject }

interface Answer { name: string; label: string; reason?: string; notes: string[]; remedy?: string; counterexamples: Gap[] }
