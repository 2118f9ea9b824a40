// Outlines the data that the code can reach in the modules which the child loads afresh. It follows what each function
// names, breadth first and within a small budget. The child takes the same steps through its own modules.
import { types } from 'node:util';
import { packageFolder } from '../../package-files.js';
import { testRunner } from '../../test-runner.js';
import { isBuiltInPrototype } from '../../wire/kinds.js';
import { memberOf } from '../inspect/exports.js';
import { closureOf, privateFieldsOf, type Scope } from '../inspect/inspector.js';
import { originOf } from '../inspect/intrinsics.js';
import { nodeSources } from '../inspect/modules.js';
import { itemsOf, MAX_PROBED, markOf, stepInto } from '../inspect/probes.js';
import { hasStandIn } from '../tools/compilers.js';
import { FILE_VARIABLES, type Outline, type Probe } from '../types.js';
import { isClassText, sourceOf } from './function-text.js';
import type { ModuleGraph } from './graph.js';
import { mentionsIn } from './mentions.js';

const BUDGET = { probes: 4000, inspections: 48, characters: 300_000 };
const OF_EVERY_FUNCTION = new Set(['length', 'name', 'arguments', 'caller', 'constructor']);

/** A value that the child takes from a module, or from its own globals. */
export interface Root {
  /** Undefined for a global. */
  part?: number;
  /** What the code calls it. */
  name: string;
  value: unknown;
  /** The code that names it. Without one, the code may use all of it. */
  text?: string;
  file?: string | undefined;
  /** A tool has changed the module's functions here, so their texts differ from the child's. */
  isRewritten?: boolean;
}

/** A probe, with what only the parent needs. */
interface Node extends Omit<Probe, 'from'> {
  parent: Node | number;
  value: unknown;
  /** `inside` is what only a package's own variables lead to, where most data is a cache or scratch space. */
  zone: 'user' | 'package' | 'inside';
  isRewritten: boolean;
  children: Map<string, Node>;
  /** For a function: the scopes around it, and the probe whose function has them. */
  closure?: { owner: Node; scopes: Scope[] } | undefined;
  isWhole?: boolean;
  isAssigned?: boolean;
  isMemo?: boolean;
}

/** The globals in some code that the program has added, where the child has only Node's. */
export function globalsIn(text: string, free: string[]): Root[] {
  const viaObject =
    free.includes('globalThis') || free.includes('global') ? (text.match(/(?<=\bglobal(?:This)?\.)[\w$]+/g) ?? []) : [];
  return [...new Set([...free, ...viaObject])].flatMap((name) => {
    const { value, enumerable } = Object.getOwnPropertyDescriptor(globalThis, name) ?? {};
    const isNodes =
      value === globalThis ||
      /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|structuredClone|fetch|atob|btoa|gc)$/.test(name);
    if (!enumerable || value === undefined || isNodes || FILE_VARIABLES.includes(name) || hasStandIn(name, text))
      return [];
    return { name, value, text: text.replace(/\bglobal(This)?\./g, '') };
  });
}

export function outlineOf(roots: Root[], place: string, graph: ModuleGraph): Outline | undefined {
  const probes = new Outliner(graph).probesFor(roots);
  return probes.length > 0 ? { place, probes } : undefined;
}

class Outliner {
  readonly #budget = { ...BUDGET };
  readonly #nodes: Node[] = [];
  readonly #roots = new Map<unknown, Node>();
  /** An object is followed from the first probe that has reached it. */
  readonly #first = new Map<unknown, Node>();
  readonly #read = new Map<Node, Set<Node | undefined>>();
  /** Functions come first, since they tell which data is only a cache. */
  readonly #tasks: [ofFunctions: (() => void)[], ofData: (() => void)[]] = [[], []];
  #packageScripts: Map<number, boolean> | undefined;

  constructor(private readonly graph: ModuleGraph) {}

  probesFor(roots: Root[]): Probe[] {
    for (const root of roots) this.#start(root);
    const [ofFunctions, ofData] = this.#tasks;
    while (this.#budget.probes > 0 && ofFunctions.length + ofData.length > 0)
      (ofFunctions.shift() ?? ofData.shift())?.();

    const needed = new Set<Node>();
    const isCached = (node: Node | number): boolean =>
      typeof node !== 'number' && (node.isMemo === true || isCached(node.parent));
    for (const node of this.#nodes) {
      if (isCached(node) || !judge(node)) continue;
      for (let link: Node | number = node; typeof link !== 'number'; link = link.parent) needed.add(link);
    }
    const kept = this.#nodes.filter((node) => needed.has(node));
    const indexes = new Map(kept.map((node, index) => [node, index]));
    return kept.map(({ parent, step, key, scope, file, mark, isSized, isLazy, isCounter }) => {
      const from = typeof parent === 'number' ? parent : (indexes.get(parent) as number);
      return { from, step, key, scope, file, mark, isSized, isLazy, isCounter } as Probe;
    });
  }

  #start({ part, name, value, text, file, isRewritten = false }: Root): void {
    let node = this.#roots.get(part ?? name);
    if (!node) {
      const zone = this.graph.isInPackage(file) ? 'package' : 'user';
      node = {
        parent: part ?? -1,
        step: part === undefined ? 'global' : 'part',
        key: name,
        file,
        value,
        zone,
        isRewritten,
        children: new Map(),
      };
      this.#roots.set(part ?? name, this.#add(node));
    }
    // A test runner has copies of Node's own globals, and a function is only looked for.
    if (part === undefined && (testRunner() || typeof value === 'function')) return;
    if (text === undefined) this.#whole(node, undefined);
    else this.#follow(text, (each) => (each === name ? node : undefined));
  }

  #add(node: Node): Node {
    this.#budget.probes--;
    this.#nodes.push(node);
    if (Object(node.value) === node.value && !this.#first.has(node.value)) this.#first.set(node.value, node);
    return node;
  }

  #child(holder: Node, step: Probe['step'], key: string, read: () => unknown, more?: Partial<Node>): Node {
    const parent = this.#first.get(holder.value) ?? holder;
    const id = `${step} ${more?.scope} ${key}`;
    if (!parent.children.has(id)) {
      const { zone, isRewritten } = parent;
      parent.children.set(
        id,
        this.#add({ parent, step, key, value: read(), zone, isRewritten, children: new Map(), ...more }),
      );
    }
    return parent.children.get(id) as Node;
  }

  #member(holder: Node, key: string): Node {
    if (!key.startsWith('#')) return this.#child(holder, 'member', key, () => stepInto(holder.value, key));
    return this.#child(holder, 'private', key, () => Object.fromEntries(this.#privateFieldsOf(holder))[key]);
  }

  #privateFieldsOf({ value }: Node): [string, unknown][] {
    return this.#budget.inspections-- > 0 ? privateFieldsOf(value as object) : [];
  }

  /** Follows each name in a text that `find` knows, along the members that the text names. */
  #follow(text: string, find: (name: string) => Node | undefined): void {
    this.#budget.characters -= text.length;
    for (const { name, keys, isAssigned, isCounted, isLazy, isMemo } of mentionsIn(
      text,
      (each) => find(each) !== undefined,
    )) {
      let [node, receiver] = [find(name) as Node, undefined as Node | undefined];
      let taken = 0;
      for (const key of keys) {
        if (!isOpen(node.value)) break;
        const member = key.startsWith('#') ? undefined : stepInto(node.value, key);
        // A built-in method, such as `includes` or `call`, may use all of its object.
        if (typeof member === 'function' && this.#zoneOf(member) === undefined) break;
        [receiver, node] = [node, this.#member(node, key)];
        taken++;
        if (typeof member === 'function' && taken < keys.length && !Object.hasOwn(member, keys[taken] as string)) break;
      }
      if (taken === keys.length) {
        node.isAssigned ||= isAssigned;
        node.isCounter ||= isCounted;
        node.isLazy ||= isLazy;
        node.isMemo ||= isMemo;
      } else node.isAssigned ||= /^(set|add|push|delete|clear)$/.test(keys[taken] as string);
      this.#whole(node, receiver);
    }
  }

  /** The code may use all of a value. A function is then called on `receiver`. */
  #whole(reached: Node, receiver: Node | undefined): void {
    if (!isOpen(reached.value)) return;
    const node = this.#first.get(reached.value) as Node;
    if (typeof node.value === 'function') {
      const zone = this.#zoneOf(node.value);
      if (!zone) return;
      const receivers = this.#read.get(node) ?? new Set();
      const on = receiver && this.#first.get(receiver.value);
      if (!receivers.has(on)) this.#tasks[0].push(() => this.#call(node, zone, on));
      this.#read.set(node, receivers.add(on));
    }
    if (!node.isWhole) this.#tasks[1].push(() => this.#open(node));
    node.isWhole = true;
  }

  /** Undefined for a function of Node's, of the language's or of forkline's. */
  #zoneOf(original: object): 'user' | 'package' | undefined {
    const [script, text] = originOf(original) ?? [];
    if (script === undefined || nodeSources()?.includes(text)) return undefined;
    if (!this.#packageScripts) {
      this.#packageScripts = new Map();
      for (const [value, places] of this.graph.places) {
        const { file } =
          (typeof value === 'function' && places.find(({ module }) => this.graph.isInPackage(module.file))?.module) ||
          {};
        if (file) this.#packageScripts.set(originOf(value as object)?.[0] ?? 0, file.startsWith(`${packageFolder()}/`));
      }
    }
    const isForkline = this.#packageScripts.get(script);
    return isForkline ? undefined : isForkline === false ? 'package' : 'user';
  }

  #call(node: Node, zone: 'user' | 'package', receiver: Node | undefined): void {
    if (this.#budget.characters <= 0) return;
    const original = node.value as object;
    if (!node.closure && this.#budget.inspections-- > 0)
      node.closure = { owner: node, scopes: closureOf(original)?.scopes ?? [] };
    const { owner = node, scopes = [] } = node.closure ?? {};
    const inner = zone === 'user' && node.zone !== 'inside' ? 'user' : 'inside';
    let text = sourceOf(original);
    const variable = (name: string): Node | undefined => {
      const at = scopes.findIndex(({ variables }) => name in variables);
      if (at < 0 || FILE_VARIABLES.slice(0, 2).includes(name) || hasStandIn(name, text)) return undefined;
      const value = memberOf((scopes[at] as Scope).variables, name);
      // A function that has the name of its variable was declared in that scope, so it needs no inspection of its own.
      const isDeclared =
        typeof value === 'function' &&
        !types.isProxy(value) &&
        memberOf(value, 'name') === name &&
        originOf(value)?.[0] === originOf(original)?.[0];
      const closure = isDeclared ? { owner, scopes: scopes.slice(at) } : undefined;
      return this.#child(owner, 'variable', name, () => value, { scope: scopes.length - 1 - at, zone: inner, closure });
    };
    const read = (code: string, self: Node | undefined) =>
      this.#follow(code, (name) => (name === 'this' ? self : variable(name)));
    if (!isClassText(text)) return read(text, receiver);
    for (const holder of [original, Reflect.get(original, 'prototype') as object]) {
      for (const { value, get } of Object.values(Object.getOwnPropertyDescriptors(holder))) {
        const method = typeof (value ?? get) === 'function' && value !== original ? sourceOf(value ?? get) : undefined;
        if (!method || !text.includes(method)) continue;
        text = text.replace(method, '');
        read(method, holder === original ? node : undefined);
      }
    }
    read(text, undefined);
  }

  /** Gives a probe to each member and item. */
  #open(node: Node): void {
    const value = node.value as object;
    if (node.isMemo || ArrayBuffer.isView(value)) return;
    const isUsers = node.zone === 'user';
    const items = itemsOf(value);
    const ownKeys = Array.isArray(value) ? [] : Reflect.ownKeys(value).slice(0, MAX_PROBED).map(String);
    const keys = ownKeys.filter((key) => typeof value !== 'function' || !OF_EVERY_FUNCTION.has(key));
    const children = [
      ...(items ?? []).map((item, at) => this.#child(node, 'item', String(at), () => item)),
      ...keys.filter((key) => key !== 'constructor').map((key) => this.#member(node, key)),
    ];
    const prototype: object | null = Object.getPrototypeOf(value);
    const Class = typeof value === 'function' ? value : prototype && memberOf(prototype, 'constructor');
    const zone = typeof Class === 'function' ? this.#zoneOf(Class) : undefined;
    if (zone === 'user' && sourceOf(Class as object).includes('#')) {
      children.push(
        ...this.#privateFieldsOf(node).map(([key, field]) => this.#child(node, 'private', key, () => field)),
      );
    }
    for (const child of children) {
      // What an instance from a package holds is that package's own business.
      if (zone === 'package' && typeof value !== 'function' && isUsers) child.zone = 'inside';
      // A package's methods are too many to follow unless the code names them, and a class has read its own.
      const isMethod = typeof child.value === 'function' && (!isUsers || node.key === 'prototype');
      if (!isMethod) this.#whole(child, node);
    }
    if (
      !prototype || typeof prototype !== 'object'
        ? this.#zoneOf(Object(prototype))
        : !isBuiltInPrototype(prototype) && zone
    ) {
      const inherited = this.#child(node, 'prototype', '', () => prototype);
      if (typeof prototype === 'function') this.#whole(inherited, undefined);
      else if (zone === 'user') this.#whole(this.#member(inherited, 'constructor'), undefined);
    }
  }
}

function isOpen(value: unknown): boolean {
  return (
    Object(value) === value &&
    !types.isProxy(value) &&
    value !== globalThis &&
    value !== process &&
    value !== process.env &&
    value !== console
  );
}

/** Gives a probe the mark that the child compares, or none if a difference there would mean little. */
function judge(node: Node): boolean {
  const { value, step, zone, isRewritten, isAssigned, isCounter, isWhole } = node;
  const holder = typeof node.parent === 'number' ? undefined : node.parent;
  const isObject = typeof value === 'object' && value !== null;
  if (step === 'global' && (testRunner() || typeof value === 'function')) node.mark = 'any';
  else if (typeof value === 'function' && isRewritten) node.mark = 'any';
  else if (zone !== 'inside')
    node.mark = markOf(value, (node.isSized = isObject && isWhole === true && zone === 'user'));
  else {
    const isScratch =
      isCounter ||
      (isAssigned && typeof value !== 'string' && !isObject) ||
      (holder?.isAssigned && step !== 'variable' && holder.step === 'variable' && typeof value !== 'string');
    if (isScratch || (step === 'item' && typeof value !== 'function')) return false;
    // A package fills places as it works. Only a function that has been added is a sign of set-up.
    node.isLazy ||= isAssigned || holder?.isAssigned || (step !== 'variable' && typeof value !== 'function');
    node.mark = markOf(value);
  }
  if (node.isLazy && zone === 'user') node.isLazy = 'watched';
  return value !== undefined || node.zone === 'user';
}
