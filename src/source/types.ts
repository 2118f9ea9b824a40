// A source on its way to a child, and what it becomes there.

export type Form = 'factory' | 'class' | 'object' | 'module';

export interface SourceText {
  form: Form;
  /** The file in whose name the code runs. */
  from: string;
  /** The body of a function that takes the helpers and gives a `CompiledSource`. */
  code: string;
  /** The compiler helpers that the code uses. */
  helpers: string[];
  /** For each class sent, the members that it and its prototype have in the parent. */
  classMembers: [statics: string[], methods: string[]][];
  hasInit?: boolean;
  specifier?: string;
  export?: string;
}

/** A function's source, wrapped so that an arrow function can be given its `this`. */
export type Thunk = (this: unknown) => (...args: unknown[]) => unknown;
export type Constructor = new (...args: unknown[]) => object;

export interface CompiledSource {
  factory: Thunk | undefined;
  init: Thunk | undefined;
  /** Base classes come before those that extend them. */
  classes: Constructor[];
  methods: Thunk[];
  import(specifier: string): Promise<Record<string, unknown>>;
}

/** An object as plain data, and what makes it whole again. The holders are parts of `value`. */
export interface ObjectCopy {
  value: object;
  classes: [holder: object, classIndex: number][];
  methods: [
    holder: object,
    key: string | [wellKnownSymbol: string],
    kind: 'value' | 'get' | 'set',
    methodIndex: number,
  ][];
}
