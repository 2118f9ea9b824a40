// A source as it is sent to a child. Its code is text, split into parts, and all the data that it captures is one
// value.

export type Form = 'factory' | 'class' | 'object' | 'module';

/** The variable that replaces the keyword `import` in code that travels. It has the same length, so no column moves. */
export const IMPORT = '$mport';
/** The variable that holds what a class extends. */
export const BASE = 'ǃ';

/** What CommonJS gives each file. The child gives the same to code that has not brought its own. */
export const FILE_VARIABLES: string[] = ['require', 'module', 'exports', '__filename', '__dirname'];

/** The text of a function or a class. */
export interface Code {
  text: string;
  /** It is valid only inside an object, as `init(x) {}` is. */
  isMethod: boolean;
  isStrict: boolean;
}

/** The text as an expression. It starts two characters in. */
export function expressionOf({ text, isMethod }: Omit<Code, 'isStrict'>): string {
  return isMethod ? `({${text}})` : `( ${text} )`;
}

/** A function or a class that the child compiles. */
export interface CodePart extends Code {
  kind: 'code';
  name: string;
  /** The fingerprint (see `markOf`) of the function's text in the parent. */
  mark: string;
  /** The file that its `import()` and `require` resolve from. */
  file: string;
  /** The function's file is unknown, so it cannot load anything by a relative path. */
  isFileless?: boolean;
  /** Where its text starts: the name that stacks show, and a line and a column that count from 0. */
  at: [script: string, line: number, column: number];
  /** The variables around it that the child declares. */
  variables: string[];
  /** The variables that are live bindings to the exports of an ES module. */
  imports?: [name: string, part: number][];
  /** The names in it that only the parent has a value for. With `true`, that may be any of them. */
  unsent?: string[] | true;
  /** For a class: the part that it extends, or `null`. */
  base?: number | null;
  /** For a class or an error constructor: an id that stays the same in every source that this process sends. */
  id?: number;
  /**
   * For a class: evaluating it runs code. The copied data already has that code's changes, so the child undoes the
   * repeat.
   */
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
  /** For one of a function's `imports`: what the specifier led to in the parent. */
  url?: string;
  /** It is a CommonJS module as an `import` shows it, with the module itself as its default. */
  asNamespace?: boolean;
  /** It is a side-effect import. These are loaded first. */
  isSideEffect?: boolean;
  /** A tool that transformed the module in the parent, and that does not run in the child. */
  tool?: string | undefined;
}

/** The loader of a bundle that Next.js has made. The child starts one of its own, on the same files. */
export interface NextPart {
  kind: 'next';
  bundler: 'Turbopack' | 'webpack';
  runtime: string;
  chunks: string[];
}

/** A step of a module's path that stands for `util.promisify.custom`. */
export const PROMISIFIED = '__forklinePromisified';

export type Part =
  | CodePart
  | ModulePart
  | NextPart
  | { kind: 'symbol'; description: string | undefined; isRegistered: boolean }
  | { kind: 'require'; file: string }
  /** The child makes it from a function and some arguments, which are among the `recipes` of the data. */
  | {
      kind: 'remade';
      by: 'bind' | 'new' | 'promisify';
      /** For an `AsyncLocalStorage`: an id that stays the same in every source that this process sends. */
      id?: number;
    };

/** An item of the option `context`, for a context that is not simply the store of an `AsyncLocalStorage`. */
export interface ContextCarrier<Data = unknown> {
  /** Runs in the caller, when a call is made. */
  capture(): Data;
  /** Runs in the child, with a copy of what `capture` gave. It calls `next`, and returns what that returns. */
  run(data: Data, next: () => unknown, call: { method: string }): unknown;
}

/** What the part for an item of the option `context` is: a storage, a whole carrier, or a carrier's `run`. */
export type CarrierPart = [kind: 'storage' | 'carrier' | 'run', part: number];

/** All of it is JSON. Numbers are indexes of `parts`. */
export interface SourceText {
  form: Form;
  /** The file that gave the source. */
  from: string;
  parts: Part[];
  /** The classes, each after those that it uses, as far as cycles allow. */
  classes: number[];
  /** The factory or the class. */
  main?: number | undefined;
  init?: number | undefined;
  context?: CarrierPart[] | undefined;
  /** Whether the last of the arguments is a `SourceData`. */
  hasData: boolean;
  /** Source maps, keyed by script name. */
  maps?: Record<string, SourceMapLink>;
  /** Only a source's first child gets it. */
  outline?: Outline | undefined;
  hook?: RequireHook | undefined;
  /** Under Vitest: the folder that its rewritten specifiers start from. */
  viteRoot?: string | undefined;
  specifier?: string;
  export?: string;
}

export interface SourceMapLink {
  /** As it would stand after `sourceMappingURL=`. */
  url: string;
  /** Whether the parent's stack traces use the map. Otherwise only a debugger reads it. */
  isOn: boolean;
}

/** The hooks that the parent has installed in `require`. */
export interface RequireHook {
  /** The file of the module that compiles these extensions. */
  compiler?: { tool: 'ts-node' | 'typescript' | 'register'; file: string; extensions: string[]; options?: object };
  /** The file of tsconfig-paths, and where it looks for its settings. */
  aliases?: { file: string; cwd: string };
}

/** The data that the code can reach in the parent's modules, for the child to compare its fresh ones with. */
export interface Outline {
  /** Where the code is written, for the warning. */
  place: string;
  /** Each probe comes after the probe that it starts from. */
  probes: Probe[];
}

/** One value, as a step from another. */
export interface Probe {
  /** The index of an earlier probe. For the step `part`, the index of a part. */
  from: number;
  step: 'part' | 'global' | 'member' | 'getter' | 'private' | 'item' | 'entry' | 'slot' | 'prototype' | 'variable';
  /** The name of the member or the variable. For the step `part`, what the code calls the value. */
  key: string;
  /** For a variable: which scope holds it, counted from the outermost. */
  scope?: number | undefined;
  /** For the step `part`: the module's file. */
  file?: string | undefined;
  /**
   * The value's fingerprint. With `any` the value only has to exist. A probe without a mark only leads to other probes.
   */
  mark?: string | undefined;
  /** The mark includes how many members or items the value has. */
  isSized?: boolean | undefined;
  /**
   * The value is filled on first use, so being empty is no difference. A `watched` value is compared once it is filled.
   */
  isLazy?: boolean | 'watched' | undefined;
  /** The code uses the value as a counter, so only its initial value is worth comparing. */
  isCounter?: boolean | undefined;
}

export type Key = string | [wellKnownSymbol: string];

/** The copied data, with gaps where parts belong. The holder of each gap is an object within this data. */
export interface SourceData {
  /** The source, if it is an object. */
  object?: object;
  /** `evaluate` sends the outline here, because its `SourceText` must be the same for every call. */
  outline?: Outline | undefined;
  /** For each function, the values of its variables. */
  scopes: [part: number, variables: Record<string, unknown>][];
  /** What a function or a class, and its prototype, have that its text does not give them. */
  members: [part: number, own: object, ofPrototype: object][];
  /** For each part that is made again, the function and then its arguments. */
  recipes: [part: number, items: unknown[]][];
  gaps: [holder: object, key: Key, slot: 'value' | 'get' | 'set' | 'class', part: number][];
  unlisted: [holder: object, key: Key][];
  frozen: object[];
  /** Maps and sets that hold parts. They travel empty, beside a list of their items, or of their keys and values. */
  collections: [holder: Map<unknown, unknown> | Set<unknown>, items: unknown[]][];
  /**
   * Copies of objects that a module exports. If the child's own module has an equal object, the child uses that one.
   */
  twins: [copy: object, part: number, path: string[]][];
}

export function emptyData(): SourceData {
  return { scopes: [], members: [], recipes: [], gaps: [], unlisted: [], frozen: [], collections: [], twins: [] };
}

export type Constructor = new (...args: unknown[]) => object;
