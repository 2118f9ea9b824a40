// Decides what becomes of each variable that a function uses from around it.
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { types } from 'node:util';
import { isHandle } from '../transport/serve.js';
import { defineField } from '../wire/nodes.js';
import { registry } from '../wire/registry.js';
import { type Use, usesIn } from './analyse.js';
import type { Loader } from './bundles.js';
import type { Site } from './call-site.js';
import { SourceFile } from './declarations.js';
import type { ExportsIndex } from './exports-index.js';
import { freeNamesOf } from './free-names.js';
import { BASE } from './function-text.js';
import { hasStandIn } from './helpers.js';
import { type Closure, type Scope, scopeWith } from './inspector.js';
import type { Trail } from './trail.js';
import type { ModulePart } from './types.js';

/** What CommonJS gives each file. The child gives the same for the file that called. */
const FILE_VARIABLES = new Set(['__filename', '__dirname']);

/** What the variables are handed to. */
export interface Capturer {
  readonly site: Site;
  readonly index: ExportsIndex;
  /** The parser is about to be needed. */
  beforeParsing(): void;
  put(holder: object, key: string, value: unknown, trail: Trail): void;
  putModule(holder: object, key: string, part: ModulePart): void;
  /** Set once a bundler's loader has been met. A variable that has no value yet then belongs to a module that the child runs. */
  readonly cells: Map<string, object> | undefined;
  /** Whether a function is `require` as the child has it in that file. */
  isRequireOf(file: string, value: unknown): boolean;
}

export interface Subject {
  /** As the function has it, and as it will travel. */
  source: string;
  text: string;
  closure: Closure;
  file: string;
  /** Whether it is in the file that gave the source. */
  isAtSite: boolean;
  loader: Loader | undefined;
  trail: Trail;
}

/** Fills `variables`, and returns the function's text with each import read from its module, where it stays live. */
export function captureVariables(subject: Subject, variables: object, capturer: Capturer): string {
  const { text, closure, trail } = subject;
  const scopes = new Map<string, Scope>();
  for (const name of freeNamesOf(text)) {
    const scope = scopeWith(closure, name) ?? declaredGlobal(name);
    if (scope && !isSupplied(name, scope, subject, capturer)) scopes.set(name, scope);
  }
  if (scopes.size === 0) return text;
  capturer.beforeParsing();
  const uses = parsed(text, trail);
  const edits: [Use, string][] = [];
  for (const [name, scope] of scopes) {
    const own = uses.filter((use) => use.name === name);
    // A direct `eval` makes V8 keep every variable.
    if (own.length === 0) continue;
    const next = trail.toVariable(name);
    const { loader } = subject;
    const isLoaders = loader !== undefined && scope !== closure.scopes.at(-1);
    if (loader?.cache?.[0] === name) {
      capturer.put(variables, name, loader.cache[1], next);
      continue;
    }
    const cell = isLoaders ? undefined : cellFor(name, scope, closure, capturer.cells);
    if (cell) {
      defineField(variables, `__forklineCell_${name}`, cell);
      for (const use of own) edits.push([use, `${use.isShorthand ? `${name}: ` : ''}__forklineCell_${name}.value`]);
      continue;
    }
    if (!isLoaders && own.some((use) => use.isAssigned)) throw refuseAssignment(next);
    const value = currentValue(name, scope, subject, capturer.site, next);
    const imported = scope.isModule && !isLink(value) ? importOf(name, value, subject, capturer.index) : undefined;
    if (imported?.liveName !== undefined) {
      const module = `__forklineModule_${name}`;
      capturer.putModule(variables, module, imported.part);
      for (const use of own)
        edits.push([use, `${use.isShorthand ? `${name}: ` : ''}${module}[${JSON.stringify(imported.liveName)}]`]);
    } else if (imported) capturer.putModule(variables, name, imported.part);
    else captureValue(name, value, own, variables, capturer, next, trail);
  }
  return edits
    .sort(([a], [b]) => b.start - a.start)
    .reduce((edited, [{ start, end }, replacement]) => edited.slice(0, start) + replacement + edited.slice(end), text);
}

/** The one place in the child for a variable of a bundled module that has not run here, which all its functions share. */
function cellFor(
  name: string,
  scope: Scope,
  { script, scopes }: Closure,
  cells: Capturer['cells'],
): object | undefined {
  if (!cells || scope !== scopes.at(-1) || Object.getOwnPropertyDescriptor(scope.variables, name)?.value !== undefined)
    return undefined;
  const key = `${script} ${name}`;
  if (!cells.has(key)) cells.set(key, {});
  return cells.get(key);
}

function parsed(text: string, trail: Trail): Use[] {
  try {
    return usesIn(text);
  } catch (error) {
    if (error instanceof SyntaxError)
      throw trail.refuse(`uses variables from around it, and has syntax that cannot be followed: ${error.message}`);
    throw error;
  }
}

function isLink(value: unknown): boolean {
  return registry.proxies.has(value) || registry.marked?.has(value as object) === true || isHandle(value);
}

/** In a script, as under `node -e`, `var` and `function` declare globals that cannot be deleted. */
function declaredGlobal(name: string): Scope | undefined {
  const member = Object.getOwnPropertyDescriptor(globalThis, name);
  return member?.enumerable && !member.configurable
    ? { isModule: false, variables: { [name]: member.value } }
    : undefined;
}

function isSupplied(
  name: string,
  { variables }: Scope,
  { text, file, isAtSite }: Subject,
  capturer: Capturer,
): boolean {
  if (name === BASE || hasStandIn(name, text)) return true;
  try {
    if (name === 'require') return capturer.isRequireOf(file, variables[name]);
    if (name === 'module') return 'exports' in Object(variables[name]) && 'children' in Object(variables[name]);
    return (
      isAtSite &&
      FILE_VARIABLES.has(name) &&
      file.startsWith(String(variables[name])) &&
      (name === '__filename' ? variables[name] === file : file.lastIndexOf('/') === String(variables[name]).length)
    );
  } catch {
    return false;
  }
}

function currentValue(
  name: string,
  { variables }: Scope,
  { source, file }: Subject,
  site: Site,
  trail: Trail,
): unknown {
  const tooEarly = () => trail.refuse('has no value yet', 'Declare it before the call that sends the code.');
  let value: unknown;
  try {
    value = variables[name];
  } catch {
    throw tooEarly();
  }
  if (value !== undefined || file !== site.file) return value;
  // Where a tool has changed the file, the line of the call says nothing, and the first such call stands for it.
  const sourceFile = SourceFile.at(file);
  const firstCall = sourceFile.text.search(/\b(spawn|run|pool|evaluate|singleton)(Sync)?(<.*>)?\(/);
  const line = sourceFile.text.includes(source) ? site.line : sourceFile.text.slice(0, firstCall).split('\n').length;
  if (firstCall >= 0 && sourceFile.initializesFrom(name, line)) throw tooEarly();
  return value;
}

/** The module behind a variable that the function's file imports. With `liveName`, the export to read at each use. */
function importOf(
  name: string,
  value: unknown,
  { source, file }: Subject,
  index: ExportsIndex,
): { part: ModulePart; liveName?: string } | undefined {
  const sourceFile = SourceFile.at(file);
  const binding = sourceFile.importOf(name);
  if (!binding) return undefined;
  const { specifier, attributes, exported } = binding;
  if (isBuiltin(specifier)) {
    const path = exported === undefined || exported === 'default' ? [] : [exported];
    const original = path.reduce<unknown>((holder, key) => Object(holder)[key], process.getBuiltinModule(specifier));
    if (
      !Object.is(original, exported === undefined ? Object(value).default : value) &&
      !sourceFile.text.includes(source)
    )
      return undefined;
    return { part: { kind: 'module', loader: 'require', specifier, file, path, asNamespace: exported === undefined } };
  }
  // The file may not be the function's own, so a loaded module has to agree.
  const exporters = index.exportersOf(value, exported);
  const isKnown = exporters.length > 0 || sourceFile.text.includes(source);
  if (
    !isKnown ||
    !exporters.every(
      (module) => index.mayLoad(module) || (exporters.length > 1 && !namesFile(specifier, file, module.file)),
    )
  )
    return undefined;
  const part: ModulePart = { kind: 'module', loader: 'import', specifier, file, attributes, path: [] };
  return exported === undefined ? { part } : { part, liveName: exported };
}

/** Whether a specifier may lead to a file. One that is not relative can lead anywhere but into the importer itself. */
function namesFile(specifier: string, importer: string, file: string | undefined): boolean {
  if (file === importer) return false;
  if (!specifier.startsWith('.')) return !specifier.match(/^(@[\w-]+\/)?[\w-]/);
  const stem = (path: string) => path.replace(/(\/index)?\.[cm]?[jt]sx?$/, '');
  return stem(resolve(dirname(importer), specifier)) === stem(file ?? '');
}

/** Of a module that the child cannot load, and of a worker, only the members that the code names travel. */
function captureValue(
  name: string,
  value: unknown,
  uses: Use[],
  variables: object,
  capturer: Capturer,
  trail: Trail,
  owner: Trail,
): void {
  if (typeof value !== 'object' || value === null || registry.proxies.has(value) || registry.marked?.has(value)) {
    return capturer.put(variables, name, value, trail);
  }
  const { index } = capturer;
  if (!isHandle(value)) {
    if (index.find(value).part) return capturer.put(variables, name, value, trail);
    const isModule = index.isModule(value);
    const isWrapper = !isModule && looksImported(name, value);
    const wrapped = isWrapper ? index.findWrapped(value as Record<string, unknown>) : undefined;
    if (wrapped) return capturer.putModule(variables, name, wrapped);
    if (!isModule && !isWrapper) return capturer.put(variables, name, value, trail);
  }
  const members = {};
  defineField(variables, name, members);
  for (const { member } of uses) {
    if (!member)
      throw trail.refuse(
        isHandle(value)
          ? 'is a worker or a pool, of which only its "object" can travel'
          : `is a module that the child cannot load${toolNote()}`,
        'Name the members that the code needs, as in module.member.',
      );
    const next = isHandle(value) ? trail.to(`.${member.key}`) : owner.toVariable(member.key);
    if (member.isAssigned) throw refuseAssignment(next);
    if (Object.hasOwn(members, member.key)) continue;
    const field: unknown = Reflect.get(value, member.key);
    if (isHandle(value) && typeof field === 'function' && !registry.proxies.has(field))
      throw next.refuse(
        'controls a worker, which only its parent can do',
        'Wrap it in ref(() => ...) to have it run here.',
      );
    capturer.put(members, member.key, field, next);
  }
}

function toolNote(): string {
  return '__vitest_worker__' in globalThis
    ? ', since only Vitest can, or it starts workers'
    : ', since it leads to the entry file or starts workers';
}

/** A namespace, or what TypeScript, esbuild, Babel or Vite makes of an imported module. */
function looksImported(name: string, value: object): boolean {
  if (/^(import_|__vi\w*_import_)/.test(name) || types.isModuleNamespaceObject(value)) return true;
  if (types.isProxy(value)) return false;
  const isLoneDefault = /^_|_\d+$/.test(name) && Object.keys(value).join() === 'default';
  return (
    isLoneDefault ||
    Object.hasOwn(value, '__esModule') ||
    (Object.hasOwn(value, 'default') &&
      Object.values(Object.getOwnPropertyDescriptors(value)).some((member) => member.get !== undefined))
  );
}

function refuseAssignment(trail: Trail): Error {
  return trail.refuse(
    'is assigned to there, which this process would never see',
    'Keep that state in the served object, or return the new value.',
  );
}
