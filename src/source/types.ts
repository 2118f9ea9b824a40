// A source on its way to a child. Its code is text, in parts, and all that the code takes along as data is one value.

export type Form = 'factory' | 'class' | 'object' | 'module';

/** A function or a class, as text. */
export interface CodePart {
  kind: 'code';
  /** A function that takes the `this` of an arrow function, and gives the original. */
  text: string;
  /** The file in whose name it runs. */
  file: string;
  name: string;
  /** The variables around it that the child declares. */
  variables: string[];
  /** For a class: the part that it extends, or `null`. */
  base?: number | null;
  /** For a class: the same in all that this process sends. */
  id?: number;
  /** For a class: making it runs code, whose changes to captured data the copy has already. */
  runsCode?: boolean;
}

/** What a module exports, which the child loads for itself. */
export interface ModulePart {
  kind: 'module';
  loader: 'import' | 'require' | 'global';
  specifier: string;
  /** The file that the specifier is resolved from. */
  file: string;
  attributes?: Record<string, string> | undefined;
  path: string[];
  /** It is a CommonJS module as an `import` shows it, with the module itself as its default. */
  asNamespace?: boolean;
  /** A tool that has changed the module in the parent, and does not in the child. */
  tool?: string | undefined;
}

/** A step of a module's path that stands for `util.promisify.custom`. */
export const PROMISIFIED = '__forklinePromisified';

/** A module as the parent has it. */
export interface LoadedModule extends Pick<ModulePart, 'loader' | 'specifier' | 'attributes' | 'tool'> {
  /** Its path, if it is a file. */
  file: string | undefined;
  exports: unknown;
  /** False while it is still loading, and if a child could not load it. */
  isLoadable: boolean;
  /** The files that it imports. */
  dependencies(): string[];
}

export type Part =
  | CodePart
  | ModulePart
  | { kind: 'symbol'; description: string | undefined; isRegistered: boolean }
  | { kind: 'promisified'; original: number }
  | { kind: 'require'; file: string }
  | { kind: 'weak'; isMap: boolean };

/** All of it is JSON. Numbers are indexes of `parts`. */
export interface SourceText {
  form: Form;
  /** The file that gave the source. */
  from: string;
  parts: Part[];
  /** The classes, each after those that it uses, as far as circles allow. */
  classes: number[];
  /** The factory or the class. */
  main?: number | undefined;
  init?: number | undefined;
  /** Whether the last of the arguments is a `SourceData`. */
  hasData: boolean;
  hook?: RequireHook | undefined;
  specifier?: string;
  export?: string;
}

/** What has taught the parent's `require` more than Node's knows. */
export interface RequireHook {
  /** The file of the module that compiles these extensions. */
  compiler?: { tool: 'ts-node' | 'typescript' | 'register'; file: string; extensions: string[]; options?: object };
  /** The file of tsconfig-paths, and where it looks for its settings. */
  aliases?: { file: string; cwd: string };
}

export type Key = string | [wellKnownSymbol: string];

/** Copies, with gaps where they hold parts. The holders of the gaps are objects within it. */
export interface SourceData {
  /** The source, if it is an object. */
  object?: object;
  /** For each function, the values of its variables. */
  scopes: [part: number, variables: Record<string, unknown>][];
  /** What a function or a class, and its prototype, have that its text does not give them. */
  members: [part: number, own: object, ofPrototype: object][];
  gaps: [holder: object, key: Key, slot: 'value' | 'get' | 'set' | 'class', part: number][];
  unlisted: [holder: object, key: Key][];
  frozen: object[];
  /** Maps and sets that hold parts. They travel empty, beside a list of their items, or of their keys and values. */
  collections: [holder: Map<unknown, unknown> | Set<unknown>, items: unknown[]][];
  /** Copies of what a module holds among its exports. The child takes its own module's, if that is still the same. */
  twins: [copy: object, part: number, path: string[]][];
}

export function emptyData(): SourceData {
  return { scopes: [], members: [], gaps: [], unlisted: [], frozen: [], collections: [], twins: [] };
}

export type Constructor = new (...args: unknown[]) => object;
