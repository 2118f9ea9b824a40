// Decides how each free variable of a function reaches the child.
import { types } from 'node:util';
import { type Closure, type Scope, scopeWith, variableOf } from '../../platform/node/inspector.js';
import { isUninitialized, originOf } from '../../platform/node/v8-flags.js';
import { defineField } from '../../wire/values/nodes.js';
import { isNamespace } from '../inspect/exports.js';
import { requiredModule } from '../inspect/modules.js';
import type { Script } from '../inspect/scripts.js';
import type { Loader } from '../tools/bundlers.js';
import { decorationVariable, hasStandIn } from '../tools/compilers.js';
import { BASE, type CodePart, FILE_VARIABLES } from '../types.js';
import type { Capturer } from './capturer.js';
import type { Binding } from './cells.js';
import { freeNamesOf } from './free-names.js';
import { importOf } from './imported.js';
import { isLink, putMembers, putOrItsMembers, refuseAssignment } from './named-members.js';
import { globalsIn, patchesIn } from './outline/roots.js';
import type { Trail } from './trail.js';
import { isOnlyRead, type Use, usesIn } from './uses.js';

/** A function that travels as text. */
export interface Subject {
  original: object;
  part: CodePart;
  closure: Closure;
  script: Script;
  /** The file that defines it, if that can be told. */
  file: string | undefined;
  isInPackage: boolean;
  loader: Loader | undefined;
  trail: Trail;
}

/** Fills `variables` with the values that travel, and notes the rest in the function's part. */
export function captureVariables(subject: Subject, variables: Record<string, unknown>, capturer: Capturer): void {
  const { closure, part, trail } = subject;
  const scopes = new Map<string, Scope>();
  const globals: string[] = [];
  for (const name of freeNamesOf(part)) {
    if (name === BASE || hasStandIn(name, part.text)) continue;
    const scope = scopeWith(closure.scopes, name) ?? declaredGlobal(name, capturer);
    if (scope) scopes.set(name, scope);
    else if (!FILE_VARIABLES.includes(name)) globals.push(name);
  }
  const roots = globalsIn(part.text, globals);
  capturer.list.roots.push(...roots, ...(subject.isInPackage ? [] : patchesIn(part.text, globals)));
  if (roots.length > 0) part.unsent = roots.map(({ name }) => name);
  const code = { ...part };
  for (const [name, scope] of scopes) {
    const uses = () => parsed(code, trail).filter((use) => use.name === name);
    const known = isOnlyRead(name, code.text) ? undefined : uses();
    // A direct `eval` makes V8 keep every variable.
    if (known?.length === 0) continue;
    const isAssigned = known?.some((use) => use.write) ?? false;
    captureOne({ name, scope, uses, isAssigned }, subject, variables, capturer);
  }
}

function captureOne(
  { name, scope, uses, isAssigned }: Pick<Binding, 'name' | 'uses' | 'isAssigned'> & { scope: Scope },
  subject: Subject,
  variables: Record<string, unknown>,
  capturer: Capturer,
): void {
  const { original, closure, part, script, file, loader } = subject;
  const trail = subject.trail.toVariable(name, subject.isInPackage);
  const fresh =
    loader?.cache?.[0] === name ? { value: loader.cache[1] } : decorationVariable(name, isAssigned, scope, part.text);
  if (fresh) return capturer.put(variables, name, fresh.value, trail);

  const value = currentValue(name, scope, original, trail);
  if (name === 'arguments') return capturer.put(variables, name, Array.from(value as unknown[]), trail);
  const mayBeImport = file !== undefined && !isAssigned && !isLink(value) && !isOwnFunction(value, script);
  const variable = {
    name,
    value,
    script,
    file: file as string,
    offset: originOf(original)?.[2],
    isOfModule: scope.isModule,
  };
  const imported = mayBeImport ? importOf(variable, capturer.graph, () => capturer.isBuiltIn(value)) : undefined;
  const whole = !imported && isNamespace(value) && !isLink(value) ? capturer.moduleFor(value as object) : undefined;
  if (imported || whole) {
    const { part: loaded, module } = imported ?? {};
    const index = whole?.index ?? capturer.list.addModule(loaded as never, module);
    const home = whole ?? { file: module?.file, isRewritten: module?.tool !== undefined };
    if (home.file) capturer.list.roots.push({ ...home, part: index, name, value, text: part.text });
    if (loaded?.url) return void (part.imports ??= []).push([name, index]);
    defineField(variables, name, undefined);
    return void capturer.copy.data.gaps.push([variables, name, 'value', index]);
  }

  const at = closure.scopes.indexOf(scope);
  const depth = closure.scopes.length - at;
  const isAtTop = at < 0 || scope.isModule || (depth === 1 && capturer.bundler === 'esbuild');
  capturer.list.bindings.push({
    name,
    original,
    script: script.id,
    depth: at < 0 ? 0 : depth,
    isAtTop,
    isInnermost: at === 0,
    part,
    variables,
    uses,
    isAssigned,
    trail,
  });
  if (isAssigned)
    return captureAssigned(name, value, uses(), scope === closure.scopes.at(-1), subject, variables, capturer);
  captureValue(name, value, uses, subject, variables, capturer);
}

/**
 * The child assigns to its own copy of the variable. That is allowed only for a cache, or for a package's or bundler's
 * state.
 */
function captureAssigned(
  name: string,
  value: unknown,
  uses: Use[],
  isAtTop: boolean,
  { isInPackage, loader, trail: owner }: Subject,
  variables: object,
  capturer: Capturer,
): void {
  const trail = owner.toVariable(name, isInPackage);
  const isCache =
    uses.every((use) => use.write !== 'other') && uses.some((use) => use.isRead) && typeof value !== 'boolean';
  // esbuild declares the variables of a module at the top of the bundle, and its loader gives them their values.
  const isBundlers = isAtTop ? capturer.bundler === 'esbuild' && value === undefined : loader !== undefined;
  if (!isCache && !isInPackage && !isBundlers) throw refuseAssignment(trail);
  const put = () => capturer.put(variables, name, value, trail);
  const refusal = isCache && !isInPackage ? capturer.attempt(put) : void put();
  if (!refusal) return;
  defineField(variables, name, undefined);
  capturer.list.warnings.push(`The cache "${name}" starts empty in the child. ${refusal.message}`);
}

function captureValue(
  name: string,
  value: unknown,
  uses: () => Use[],
  subject: Subject,
  variables: object,
  capturer: Capturer,
): void {
  const { file, isInPackage } = subject;
  const trail = subject.trail.toVariable(name, isInPackage);
  const accesses = () => uses().flatMap((use) => use.accesses);
  const toVariable = (key: string) => subject.trail.toVariable(key, isInPackage);
  const putPart = (index: number) => {
    defineField(variables, name, undefined);
    capturer.copy.data.gaps.push([variables, name, 'value', index]);
  };
  if (name === 'require' && isRequire(value) && (fileOfRequire(value) ?? file) === file) return;
  if (name === 'module' && isModuleObject(value)) {
    // The child has its own `module` for the file, but its `exports` are empty.
    const named = accesses().filter(({ keys }) => keys.length > 0);
    if (named.some(({ keys }) => keys[0] === 'exports'))
      putMembers(variables, name, value, named, { trail, toVariable }, capturer);
    return;
  }
  const isTable = () =>
    accesses().every(({ keys, action }) => (keys.length === 0 ? action === 'pass' : action === 'call'));
  if (
    (types.isWeakMap(value) || types.isWeakSet(value)) &&
    isTable() &&
    !isLink(value) &&
    !capturer.graph.find(value)
  ) {
    capturer.list.tables.push([value as WeakSet<object>, trail]);
    return putPart(capturer.remake(value, [types.isWeakMap(value) ? WeakMap : WeakSet], trail));
  }
  const isExports =
    file !== undefined && Object(value) === value && name === 'exports' && requiredModule(file)?.exports === value;
  if (isExports) putMembers(variables, name, value as object, accesses(), { trail, toVariable }, capturer);
  else putOrItsMembers(variables, name, value, accesses, { trail, toVariable }, capturer);
}

function parsed(part: CodePart, trail: Trail): Use[] {
  try {
    return usesIn(part);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw trail.refuse(`uses variables from around it, and has syntax that cannot be followed: ${error.message}`);
  }
}

function currentValue(name: string, { variables }: Scope, original: object, trail: Trail): unknown {
  try {
    const value = variables[name];
    if (value !== undefined || !isUninitialized(original, name)) return value;
  } catch {
    // It is refused below.
  }
  throw trail.refuse('has no value yet', 'Declare it before the call that sends the code.');
}

/** In a script, as under `node -e`, `var` and `function` declare globals that cannot be deleted. */
function declaredGlobal(name: string, capturer: Capturer): Scope | undefined {
  const member = Object.getOwnPropertyDescriptor(globalThis, name);
  const isDeclared =
    member?.enumerable && !member.configurable && 'value' in member && !capturer.isBuiltIn(member.value);
  return isDeclared ? { isModule: false, variables: { [name]: member.value } } : undefined;
}

function isOwnFunction(value: unknown, script: Script): boolean {
  return typeof value === 'function' && String(originOf(value)?.[0]) === script.id;
}

function isModuleObject(value: unknown): value is object {
  return 'exports' in Object(value) && 'children' in Object(value);
}

export function isRequire(value: unknown): value is object {
  return typeof value === 'function' && 'resolve' in value && 'cache' in value;
}

/** Undefined for a tool's own `require`, which belongs to no module of Node's. */
export function fileOfRequire(require: object): string | undefined {
  return Object(variableOf(require, 'mod')).filename;
}
