// What a parent tells its child. All of it is JSON.

/** The descriptors that a child inherits, after its standard three. */
export const CALLS_FD = 3;
export const LIFELINE_FD = 4;

/** Set to `child` or `spare` while a child boots, and so while preloaded scripts run. */
export const BOOTING = 'FORKLINE_BOOTING';
/** How many forkline parents a process has above it. */
export const DEPTH = 'FORKLINE_DEPTH';

export type Form = 'factory' | 'class' | 'object' | 'module';

export interface SourcePlan {
  form: Form;
  /** The file in whose name the code runs. */
  from: string;
  /** The body of a function that takes the helpers and gives a `Program`. */
  code: string;
  /** The compiler helpers that the code uses. */
  helpers: string[];
  /** For each class sent, the members that it and its prototype have in the parent. */
  classMembers: [statics: string[], methods: string[]][];
  hasInit?: boolean;
  specifier?: string;
  export?: string;
}

/** The variables to set, and with `null` to remove. */
export type EnvironmentChanges = Record<string, string | null>;

export interface Plan {
  source: SourcePlan;
  psname: string | undefined;
  cwd: string | undefined;
  /** For a spare, which started with an earlier environment. */
  env: EnvironmentChanges;
  socket: { path: string; address: string; temporary: boolean } | undefined;
  threadsafe: boolean;
  dumped: boolean;
  threads: number | undefined;
  /** Every reply says how much heap is in use. */
  reportsHeap: boolean;
  /** The parent is told which callbacks are awaited. */
  reportsWaits: boolean;
  maxMessageBytes: number;
}

/** A function's source, wrapped so that an arrow function can be given its `this`. */
export type Thunk = (this: unknown) => (...args: unknown[]) => unknown;
export type Constructor = new (...args: unknown[]) => object;

export interface Program {
  factory: Thunk | undefined;
  init: Thunk | undefined;
  /** Base classes come before those that extend them. */
  classes: Constructor[];
  methods: Thunk[];
  import(specifier: string): Promise<Record<string, unknown>>;
}

/** An object as plain data, and what makes it whole again. The holders are parts of `value`. */
export interface Blueprint {
  value: object;
  classes: [holder: object, classIndex: number][];
  methods: [
    holder: object,
    key: string | [wellKnownSymbol: string],
    kind: 'value' | 'get' | 'set',
    methodIndex: number,
  ][];
}

/** What a parent calls on its child. */
export interface Control {
  prepare(plan: string): Promise<void>;
  /** Makes and serves the object. Resolves to the process's title. */
  serve(...args: unknown[]): Promise<string>;
  /** Resolves to the one value that the source gives. */
  run(...args: unknown[]): Promise<unknown>;
  codeCache(): Buffer;
  /** Never answers: the process ends. The parent kills it after `grace`. */
  stop(grace: number): Promise<never>;
}
