// Decides what becomes of each variable that a function uses from around it.
import { testRunner } from '../test-runner.js';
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
import { importOf, looksImported } from './imports.js';
import { type Closure, type Scope, scopeWith } from './inspector.js';
import type { Trail } from './trail.js';
import type { ModulePart } from './types.js';

/** What CommonJS gives each file. The child gives the same for the file that called. */
const FILE_VARIABLES = new Set(['__filename', '__dirname']);

const OWN_EXPORTS = 'module_exports';

/** What the variables are handed to. */
export interface Capturer {
  readonly site: Site;
  readonly index: ExportsIndex;
  /** The parser is about to be needed. */
  beforeParsing(): void;
  put(holder: object, key: string, value: unknown, trail: Trail): void;
  putModule(holder: object, key: string, part: ModulePart): void;
  /**
   * Set once a bundler's loader has been met. A variable that has no value yet then belongs to a module that the child
   * runs.
   */
  readonly cells: Map<string, object> | undefined;
  /** Whether a function is `require` as the child has it in that file. */
  isRequireOf(file: string, value: unknown): boolean;
}

interface Variable {
  name: string;
  scope: Scope;
  uses: Use[];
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

/** Fills `variables`, and returns the function's text as it has to be to find them. */
export function captureVariables(subject: Subject, variables: object, capturer: Capturer): string {
  const { closure, trail } = subject;
  const scopes = new Map<string, Scope>();
  for (const name of freeNamesOf(subject.text)) {
    const scope = scopeWith(closure, name) ?? declaredGlobal(name);
    if (scope && !isSupplied(name, scope, subject, capturer)) scopes.set(name, scope);
  }
  if (scopes.size > 0) capturer.beforeParsing();
  const text = withOwnExports(subject, scopes);
  const uses = scopes.size > 0 ? parsed(text, trail) : [];
  const replacements = new Map<string, string | undefined>();
  for (const [name, scope] of scopes) {
    const own = uses.filter((use) => use.name === name);
    // A direct `eval` makes V8 keep every variable.
    if (own.length > 0) replacements.set(name, captureOne({ name, scope, uses: own }, subject, variables, capturer));
  }
  return uses.reduceRight((edited, { name, start, end, isShorthand }) => {
    const replacement = replacements.get(name);
    return replacement
      ? `${edited.slice(0, start)}${isShorthand ? `${name}: ` : ''}${replacement}${edited.slice(end)}`
      : edited;
  }, text);
}

/** Makes `module.exports` a variable of its own. For the rest of `module`, the child's stands in. */
function withOwnExports({ text, trail }: Subject, scopes: Map<string, Scope>): string {
  const module = scopes.get('module')?.variables.module;
  if (!isModuleObject(module)) return text;
  scopes.delete('module');
  scopes.set(OWN_EXPORTS, { isModule: false, variables: { [OWN_EXPORTS]: module.exports } });
  return parsed(text, trail)
    .filter(({ name, member }) => name === 'module' && member?.key === 'exports')
    .reduceRight((edited, { start, member }) => edited.slice(0, start) + OWN_EXPORTS + edited.slice(member?.end), text);
}

function isModuleObject(value: unknown): value is { exports: unknown } {
  return 'exports' in Object(value) && 'children' in Object(value);
}

/**
 * Returns what each use becomes, if it is not to stay as it is. An import is read from its module, where it stays live.
 */
function captureOne(
  { name, scope, uses }: Variable,
  subject: Subject,
  variables: object,
  capturer: Capturer,
): string | undefined {
  const { closure, loader, source } = subject;
  const trail = subject.trail.toVariable(name);
  const isAssigned = uses.some((use) => use.isAssigned);
  if (loader?.cache?.[0] === name) return void capturer.put(variables, name, loader.cache[1], trail);
  // TypeScript keeps the work of a class's decorators around the class, and the child does that work again.
  if (
    source.includes('__esDecorate(') &&
    (/^_(?!_).*nitializers$/.test(name) || (isAssigned && isOfDecoration(name, scope, source)))
  ) {
    return void capturer.put(variables, name, isAssigned ? undefined : [], trail);
  }
  const isLoaders = loader !== undefined && scope !== closure.scopes.at(-1);
  const cell = isLoaders ? undefined : cellFor(name, scope, closure, capturer.cells);
  if (cell) {
    defineField(variables, `__forklineCell_${name}`, cell);
    return `__forklineCell_${name}.value`;
  }
  if (isAssigned && !isLoaders) throw refuseAssignment(trail);
  const value = currentValue(name, scope, subject, capturer.site, trail);
  const imported = scope.isModule && !isLink(value) ? importOf(name, value, subject, capturer.index) : undefined;
  if (!imported) return void captureValue(name, value, uses, variables, capturer, trail, subject.trail);
  if (imported.liveName === undefined) return void capturer.putModule(variables, name, imported.part);
  capturer.putModule(variables, `__forklineModule_${name}`, imported.part);
  return `__forklineModule_${name}[${JSON.stringify(imported.liveName)}]`;
}

function isOfDecoration(name: string, { variables }: Scope, source: string): boolean {
  return (
    /^_(class\w+|\w+_(decorators|descriptor)|[a-z])$/.test(name) ||
    (source.includes(`${name} = _classThis`) && '_classThis' in variables)
  );
}

/**
 * The one place in the child for a variable of a bundled module that has not run here, which all its functions share.
 */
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
    if (name === 'module') return isModuleObject(variables[name]) && !/\bmodule\s*(\.\s*exports|\[)/.test(text);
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
  return testRunner() === 'Vitest'
    ? ', since only Vitest can, or it starts workers'
    : ', since it leads to the entry file or starts workers';
}

function refuseAssignment(trail: Trail): Error {
  return trail.refuse(
    'is assigned to there, which this process would never see',
    'Make it inside the function, or return the new value.',
  );
}
