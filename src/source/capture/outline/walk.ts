// Outlines the data that the code can reach in the modules that the child loads afresh. The walk follows the names in
// each function, breadth first and within a small budget. The child repeats the same steps in its own modules.

import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { warnOnce } from '../../../base/warnings.js';
import { packageFolder } from '../../../package/files.js';
import { closureOf, privateFieldsOf, type Scope, slotsOf } from '../../../platform/node/inspector.js';
import { nodeSources } from '../../../platform/node/module-loader.js';
import { originOf } from '../../../platform/node/v8-flags.js';
import { isUnder } from '../../../platform/paths.js';
import { testRunner } from '../../../platform/runtime.js';
import { isNamespace, memberOf } from '../../inspect/exports.js';
import { entriesOf, itemsOf, lookUp, MAX_PROBED } from '../../inspect/probes.js';
import { hasStandIn } from '../../tools/compilers.js';
import type { Outline } from '../../types.js';
import type { Binding } from '../cells.js';
import { isClassText, sourceOf } from '../function-text.js';
import type { ModuleGraph } from '../graph.js';
import type { PartList } from '../parts.js';
import { probesFor, type Reached } from './marks.js';
import { mentionsIn, SpeltKeys } from './mentions.js';
import type { Root } from './roots.js';
import { splitVariables } from './split.js';

const BUDGET = { values: 4000, inspections: 64, characters: 300_000 };
const BOUND = ['[[TargetFunction]]', '[[BoundThis]]'];
const OF_EVERY_FUNCTION = new Set(['length', 'name', 'arguments', 'caller']);

/** Who wrote a function. Undefined for Node, the language and forkline itself, whose functions are not followed. */
type Author = 'user' | 'package' | undefined;

export function outlineOf(
  { roots, bindings }: Pick<PartList, 'roots' | 'bindings'>,
  place: string,
  graph: ModuleGraph,
  isBuiltIn: (value: unknown) => boolean,
): Outline | undefined {
  const walk = new Walk(graph, isBuiltIn);
  const probes = probesFor(walk.from(roots), walk.spelt);
  const inModule = ({ script, depth, name }: Binding) => walk.named.get(`${script} ${depth - 1} ${name}`);
  for (const message of splitVariables(bindings, inModule)) warnOnce(message);
  return probes.length > 0 ? { place, probes } : undefined;
}

class Walk {
  readonly spelt = new SpeltKeys();
  readonly #budget = { ...BUDGET };
  readonly #all: Reached[] = [];
  /** Roots, keyed by part or name, and variables, keyed by script, scope and name. */
  readonly named = new Map<unknown, Reached>();
  /** An object is followed from where it was first reached. */
  readonly #first = new Map<unknown, Reached>();
  /** For each function, the `this` values with which it has already been analysed. */
  readonly #receivers = new Map<Reached, Set<Reached | undefined>>();
  /** The user's code comes before a package's. Functions come before data, since they tell which data is a cache. */
  readonly #tasks: (() => void)[][] = [[], [], [], []];
  #packageScripts: Map<number | undefined, string> | undefined;

  constructor(
    private readonly graph: ModuleGraph,
    private readonly isBuiltIn: (value: unknown) => boolean,
  ) {}

  from(roots: Root[]): Reached[] {
    for (const root of roots) this.#start(root);
    while (this.#budget.values > 0) {
      const task = this.#tasks.find((tasks) => tasks.length > 0)?.shift();
      if (!task) break;
      task();
    }
    return this.#all;
  }

  #start({ part, name, value, text, file, isRewritten = false }: Root): void {
    const zone = this.graph.isInPackage(file) ? 'package' : 'user';
    const step = part === undefined ? 'global' : 'part';
    const node =
      this.named.get(part ?? name) ??
      this.#add({ parent: part ?? -1, step, key: isNamespace(value) ? '' : name, file, value, zone, isRewritten });
    this.named.set(part ?? name, node);
    if (step === 'global' && (testRunner() || typeof value === 'function')) node.isRead = true;
    else if (text === undefined) this.#useWhole(node, undefined);
    else this.#follow(text, (each) => (each === name ? node : undefined));
  }

  #add(fields: Omit<Reached, 'children'>): Reached {
    const node = { ...fields, children: new Map() };
    this.#budget.values--;
    this.#all.push(node);
    if (Object(node.value) !== node.value) return node;
    if (!this.#first.has(node.value)) this.#first.set(node.value, node);
    // The contents of an instance of a package's class count as the package's data, not the user's.
    if (node.zone === 'user' && this.#isOpen(node.value) && this.#authorOf(classOf(node.value)) === 'package')
      node.zone = 'package';
    return node;
  }

  #child(holder: Reached, step: Reached['step'], key: string, value: unknown, more?: Partial<Reached>): Reached {
    const parent = this.#first.get(holder.value) ?? holder;
    const id = `${step} ${more?.scope} ${key}`;
    const isInstance =
      typeof parent.value !== 'function' && parent.zone === 'package' && classOf(parent.value) !== Object;
    const zone = isInstance && this.#authorOf(classOf(parent.value)) ? 'inside' : parent.zone;
    const child =
      parent.children.get(id) ??
      this.#add({ parent, step, key, value, zone, isRewritten: parent.isRewritten, ...more });
    parent.children.set(id, child);
    return child;
  }

  #member(holder: Reached, key: string): Reached {
    if (key.startsWith('#'))
      return this.#privatesOf(holder).find((each) => each.key === key) ?? this.#child(holder, 'getter', key, undefined);
    const { value, getter } = lookUp(holder.value, key);
    return this.#child(holder, getter ? 'getter' : 'member', key, getter ?? value);
  }

  #privatesOf(holder: Reached): Reached[] {
    const known = [...(this.#first.get(holder.value) as Reached).children.values()].filter(
      ({ step }) => step === 'private',
    );
    if (known.length > 0 || this.#budget.inspections-- <= 0) return known;
    return privateFieldsOf(holder.value as object).map(([key, field]) => this.#child(holder, 'private', key, field));
  }

  /** Follows each name in a text that `find` knows, along the members that the text names. */
  #follow(text: string, find: (name: string) => Reached | undefined): void {
    this.#budget.characters -= text.length;
    this.spelt.addText(text);
    for (const { name, keys, isRead, receiver: given, ...traits } of mentionsIn(
      text,
      (each) => find(each) !== undefined,
    )) {
      let [node, receiver] = [find(name) as Reached, undefined as Reached | undefined];
      const rest = [...keys];
      for (; rest.length > 0 && node.step !== 'getter' && this.#isOpen(node.value); rest.shift()) {
        const { value } = lookUp(node.value, rest[0] as string);
        // A built-in method, such as `includes` or `call`, may use all of its object.
        if (
          typeof value === 'function' &&
          !this.#authorOf(value) &&
          !Object.hasOwn(node.value as object, rest[0] as string)
        )
          break;
        node.isRead = true;
        [receiver, node] = [node, this.#member(node, rest[0] as string)];
        node.isNamed = true;
      }
      if (rest.length > 0) node.isAssigned ||= /^(set|add|push|delete|clear)$/.test(rest[0] as string);
      else for (const [trait, isSo] of Object.entries(traits)) if (isSo) Reflect.set(node, trait, true);
      if (isRead || rest.length > 0) this.#useWhole(node, given ? find(given) : receiver);
    }
  }

  /** The code may use all of a value. A function is then called on `receiver`. */
  #useWhole(reached: Reached, receiver: Reached | undefined): void {
    reached.isRead = true;
    if (isBound(reached.value) && !reached.isWhole) this.#tasks[2]?.push(() => this.#unbind(reached));
    reached.isWhole ||= isBound(reached.value);
    if (!this.#isOpen(reached.value)) return;
    const node = this.#first.get(reached.value) as Reached;
    const author = typeof node.value === 'function' ? this.#authorOf(node.value) : undefined;
    if (author) {
      const [on, receivers] = [
        this.#first.get(receiver?.value),
        this.#receivers.get(node) ?? new Set<Reached | undefined>(),
      ];
      if (!receivers.has(on)) this.#tasks[author === 'user' ? 0 : 2]?.push(() => this.#read(node, author, on));
      this.#receivers.set(node, receivers.add(on));
    }
    if (!node.isWhole) this.#tasks[node.zone === 'user' ? 1 : 3]?.push(() => this.#open(node));
    node.isWhole = true;
  }

  /** Whether the walk may look into a value. Node's objects, such as timers and sockets, differ in every process. */
  #isOpen(value: unknown): value is object {
    if (Object(value) !== value || types.isProxy(value)) return false;
    if (typeof value === 'function') return this.#authorOf(value) !== undefined;
    const Class = classOf(value);
    const isNodes = typeof Class === 'function' && nodeSources()?.includes(originOf(Class)?.[1]);
    const isData = Class === EventEmitter || Class === URL || Class === URLSearchParams || ArrayBuffer.isView(value);
    return (!isNodes || isData) && !this.isBuiltIn(value);
  }

  #authorOf(original: unknown): Author {
    const [script, text] = (typeof original === 'function' && originOf(original)) || [];
    if (script === undefined || nodeSources()?.includes(text)) return undefined;
    // Asking V8 for a script's file is too slow, so a package's scripts are recognised by the functions that it
    // exports.
    this.#packageScripts ??= new Map(
      [...this.graph.places].flatMap(([value, places]): [number | undefined, string][] => {
        const file =
          typeof value === 'function' && places.find(({ module }) => this.graph.isInPackage(module.file))?.module.file;
        return file ? [[originOf(value)?.[0], file]] : [];
      }),
    );
    const file = this.#packageScripts.get(script);
    return file === undefined ? 'user' : isUnder(file, packageFolder()) ? undefined : 'package';
  }

  /** Follows the variables of a function, and its `this`. */
  #read(node: Reached, author: Author, receiver: Reached | undefined): void {
    if (this.#budget.characters <= 0) return;
    const original = node.value as object;
    if (!node.closure && this.#budget.inspections-- > 0)
      node.closure = { owner: node, scopes: closureOf(original)?.scopes ?? [] };
    let text = sourceOf(original);
    const follow = (code: string, self: Reached | undefined) =>
      this.#follow(code, (name) =>
        name === 'this' ? self : hasStandIn(name, code) ? undefined : this.#variable(node, name, author),
      );
    if (!isClassText(text)) {
      // A function may leave its last result on itself, as a validator does with its errors.
      for (const { keys, isAssigned, isCounted } of mentionsIn(text, (name) => name === memberOf(original, 'name')))
        if (keys.length === 1 && isAssigned && !isCounted) this.#member(node, keys[0] as string).isScratch = true;
      return follow(text, receiver);
    }
    // Analyse each method separately. Together, a method that stores and a method that looks up would look like a memo.
    for (const holder of [original, Reflect.get(original, 'prototype') as object]) {
      for (const { value, get = value } of Object.values(Object.getOwnPropertyDescriptors(holder))) {
        if (typeof get !== 'function' || get === original || !text.includes(sourceOf(get))) continue;
        text = text.replace(sourceOf(get), '');
        follow(sourceOf(get), holder === original ? node : undefined);
      }
    }
    follow(text, undefined);
  }

  #variable(user: Reached, name: string, author: Author): Reached | undefined {
    const { owner = user, scopes = [] } = user.closure ?? {};
    const at = scopes.findIndex(({ variables }) => name in variables);
    if (at < 0 || name === 'require' || name === 'module') return undefined;
    const [value, scope, script] = [
      memberOf((scopes[at] as Scope).variables, name),
      scopes.length - 1 - at,
      originOf(user.value as object)?.[0],
    ];
    if (typeof value === 'string' && value.length < 100) this.spelt.addText(`'${value}`);
    const known = this.named.get(`${script} ${scope} ${name}`);
    if (known && Object.is(known.value, value)) return known;
    // A function with the same name as its variable was declared in that scope, so its scopes are already known.
    const isDeclared =
      typeof value === 'function' && originOf(value)?.[0] === script && memberOf(value, 'name') === name;
    const closure = isDeclared ? { owner, scopes: scopes.slice(at) } : undefined;
    const node = this.#child(owner, 'variable', name, value, {
      scope,
      zone: author === 'user' ? 'user' : 'inside',
      closure,
    });
    this.named.set(`${script} ${scope} ${name}`, node);
    return node;
  }

  #unbind(node: Reached): void {
    if (this.#budget.inspections-- <= 0 || this.isBuiltIn(node.value)) return;
    const [target, receiver] = slotsOf(node.value as object, ...BOUND).map((value, at) =>
      this.#child(node, 'slot', BOUND[at] as string, value),
    );
    if (target) this.#useWhole(target, receiver);
  }

  /** Reaches each member and item of a value, and its class. */
  #open(node: Reached): void {
    const value = node.value as object;
    if (ArrayBuffer.isView(value) || (node.zone === 'inside' && value instanceof EventEmitter)) return;
    const [isFunction, Class] = [typeof value === 'function', classOf(value)];
    const isUsers = this.#authorOf(Class) === 'user';
    const keys = Array.isArray(value) ? [] : Reflect.ownKeys(value).slice(0, MAX_PROBED).map(String);
    const children = [
      ...(node.isMemo
        ? [...entriesOf(value)].map(([key, item]) => this.#child(node, 'entry', key, item))
        : (itemsOf(value)?.map((item, at) => this.#child(node, 'item', String(at), item)) ?? [])),
      ...keys
        .filter((key) => key !== 'constructor' && !(isFunction && OF_EVERY_FUNCTION.has(key)))
        .map((key) => this.#member(node, key)),
      ...(isUsers && sourceOf(Class as object).includes('#') ? this.#privatesOf(node) : []),
    ];
    // A package has too many methods to follow unless the code names them. `#read` has already followed a class's
    // methods.
    const readsMethods =
      node.zone === 'user' &&
      !(node.key === 'prototype' && isClassText(sourceOf(Object(memberOf(value, 'constructor') ?? Object))));
    for (const child of children) {
      if (readsMethods || typeof child.value !== 'function') this.#useWhole(child, node);
      else child.isRead = true;
    }
    const prototype: unknown = Object.getPrototypeOf(value);
    if (isFunction ? this.#authorOf(prototype) : isUsers) {
      const inherited = this.#child(node, 'prototype', '', prototype);
      this.#useWhole(isFunction ? inherited : this.#member(inherited, 'constructor'), undefined);
    }
  }
}

function isBound(value: unknown): boolean {
  return typeof value === 'function' && !types.isProxy(value) && String(memberOf(value, 'name')).startsWith('bound ');
}

/** A function counts as its own class. */
function classOf(value: unknown): unknown {
  const prototype: unknown = typeof value === 'function' ? undefined : Object.getPrototypeOf(value);
  return typeof value === 'function'
    ? value
    : prototype && !types.isProxy(prototype)
      ? lookUp(prototype, 'constructor').value
      : Object;
}
