// Writes a source for a child: its functions, and in turn all that they use from around them.
import { ForklineError } from '../../base/errors.js';
import { warnOnce } from '../../base/warnings.js';
import { fileNamed } from '../../platform/folders.js';
import { hasInspector } from '../../platform/node/inspector.js';
import { expectErrorsOf } from '../error-classes.js';
import { membersOf } from '../inspect/exports.js';
import { itemsOf } from '../inspect/probes.js';
import { runningScripts, type Script } from '../inspect/scripts.js';
import { sourceMapOf } from '../inspect/source-maps.js';
import { bundleAdvice } from '../tools/bundlers.js';
import { oldDecoratorsOf } from '../tools/compilers.js';
import { viteRoot } from '../tools/vite.js';
import type { Outline, SourceData, SourceText } from '../types.js';
import type { Site } from './call-site.js';
import { unusedStorages, writeCarriers } from './carriers.js';
import { shareAssigned } from './cells.js';
import { wordsOf } from './free-names.js';
import { ModuleGraph } from './graph.js';
import { sideEffectsOf } from './imported.js';
import { ScriptImports } from './imports.js';
import { outlineOf } from './outline/walk.js';
import { isRefusal, Trail } from './trail.js';
import { SourceWriter, scriptOf } from './writer.js';

const MAX_TABLE_KEYS = 10_000;

export interface Request {
  site: Site;
  /** The option `from`, as a file. */
  from?: string | undefined;
  object?: object | undefined;
  /** The factory, the class or the function of `evaluate`, and what error messages call it. */
  main?: [original: object, what: string] | undefined;
  init?: object | undefined;
  args: readonly unknown[];
  /** The items of the option `context`. */
  carriers?: readonly object[] | undefined;
  /** The child has the `carriers` already, as it does for `evaluate`. */
  hasCarriers?: boolean;
}

export interface Written {
  written: Pick<SourceText, 'parts' | 'classes' | 'hasData' | 'main' | 'init' | 'context' | 'maps' | 'viteRoot'>;
  data: SourceData | undefined;
  /** Whether the code reaches anything that the child has to compare. */
  hasOutline: boolean;
  outline(): Outline | undefined;
  errorClasses: object[];
  /** The positions among the carriers of the storages that only `evaluate` can reach in the child. */
  unusedStorages: number[];
  /** The files of the modules that the child loads for the code. */
  files: string[];
}

export function write(request: Request): Written {
  const { site, from, main, init } = request;
  const calling = from ? [site.file, from] : [site.file];
  const script = main || init ? scriptOf(main?.[0] ?? (init as object)) : undefined;
  const wrapped = script && fileBehindWrapper(main?.[0] ?? (init as object), script, site);
  try {
    return writeFrom(
      request,
      script,
      wrapped ? new ModuleGraph([wrapped, ...calling.slice(1)], site.file) : new ModuleGraph(calling),
    );
  } catch (refusal) {
    if (!wrapped || !isRefusal(refusal)) throw refusal;
    // The file behind the wrapper did not call forkline itself, so retry and let the child import from it.
    return writeFrom(request, script, new ModuleGraph(calling));
  }
}

/**
 * A file that passes its own function through a wrapper counts as the calling file, as it would without the wrapper.
 */
function fileBehindWrapper(original: object, script: Script, { file, callers = [] }: Site): string | undefined {
  if (script.knownFile === file || callers.every((each) => each === file) || script.isNodes) return undefined;
  // Finding the file of a script that is not running is slow, and a function that is imported does not need it.
  const exporters = runningScripts().has(script.id) ? undefined : new ModuleGraph([file]).places.get(original);
  if (exporters && !exporters.some(({ module }) => callers.includes(module.file as string))) return undefined;
  return script.file !== file && callers.includes(script.file as string) ? script.file : undefined;
}

function writeFrom(
  { site, from, object, main, init, args, carriers, hasCarriers }: Request,
  script: Script | undefined,
  graph: ModuleGraph,
): Written {
  const writer = new SourceWriter(graph, { caller: site.file, from, main: script }, carriers);
  const { list, copy } = writer;
  const written: Written['written'] = {
    parts: list.parts,
    classes: list.classes,
    hasData: false,
    context: undefined,
    viteRoot: viteRoot(),
  };
  try {
    if (carriers && !hasCarriers) written.context = writeCarriers(writer, carriers);
    if (object) copy.data.object = copy.copy(object, new Trail('source'), true) as object;
    if (main) written.main = writer.partFor(main[0], new Trail(main[1]));
    if (init) written.init = writer.partFor(init, new Trail('The option "init"'));
    checkTables(writer, args);
    shareAssigned(list.bindings, copy.data.gaps);
  } catch (error) {
    if (error instanceof ForklineError && !object) error.message += bundleAdvice(script?.text ?? '', writer.bundler);
    throw error;
  }
  if (!hasInspector()) nameClasses(writer);
  addSideEffects(writer);
  addTwins(writer);
  for (const { part, script: home } of list.code) {
    const map = home?.file && sourceMapOf(home, home.file);
    if (map) (written.maps ??= {})[part.at[0]] = map;
  }
  for (const message of [...list.warnings, ...decoratorWarnings(writer)]) warnOnce(message);

  const { data } = copy;
  written.hasData = data.object !== undefined || data.scopes.length + data.members.length + data.recipes.length > 0;
  const [name, line] = list.code[0]?.part.at ?? [];
  // With a source map the line is left out, because it would be a line of the compiled code.
  const place = !name
    ? site.file
    : `${fileNamed(name) ?? name}${written.maps?.[name] ? '' : `:${(line as number) + 1}`}`;
  const errors = list.code.filter(({ original }) => Reflect.get(original, 'prototype') instanceof Error);
  expectErrorsOf(errors.map(({ original, part }) => [part.id as number, original]));
  return {
    written,
    data: written.hasData ? data : undefined,
    hasOutline: list.roots.length > 0,
    outline: () =>
      list.roots.length > 0 ? outlineOf(list, place, graph, (value) => writer.isBuiltIn(value)) : undefined,
    errorClasses: errors.map(({ original }) => original),
    unusedStorages: written.context ? unusedStorages(writer, written.context) : [],
    files: list.modules.flatMap(({ file }) => file ?? []),
  };
}

/** A weak map travels empty. That is refused if one of its keys is an object that the child also gets. */
function checkTables({ list, copy }: SourceWriter, args: readonly unknown[]): void {
  if (list.tables.length === 0) return;
  const reached = new Set<unknown>([...args, ...list.roots.map(({ value }) => value)]);
  // The loop also visits the members that it adds.
  for (const value of reached) {
    if (reached.size > MAX_TABLE_KEYS) break;
    for (const each of itemsOf(value, MAX_TABLE_KEYS) ?? membersOf(value).map(([, member]) => member))
      reached.add(each);
  }
  const keys = [...reached, ...copy.copies.keys(), ...list.indexes.keys()];
  for (const [table, trail] of list.tables) {
    if (keys.some((key) => table.has(key as object)))
      throw trail.refuse('is a weak map or set that holds #private state or other entries, which cannot be copied');
  }
}

/**
 * If the code uses any package, even indirectly, the child also runs the side-effect imports of packages in the code's
 * files.
 */
function addSideEffects({ list, graph }: SourceWriter): void {
  const isPackage = (specifier: string, file: string | undefined) => file && graph.namesPackage(specifier, file, file);
  const usesPackage =
    list.code.some(({ isInPackage }) => isInPackage) ||
    graph.reachedFrom(list.modules).some(({ file }) => graph.isInPackage(file)) ||
    list.parts.some((part) => part.kind === 'module' && part.file !== '/' && isPackage(part.specifier, part.file));
  if (!usesPackage) return;
  for (const script of new Set(
    list.code.flatMap(({ script, isInPackage }) => (script && !isInPackage ? script : [])),
  )) {
    for (const { part, module } of script.file ? sideEffectsOf(script, script.file, graph) : [])
      list.addModule(part, module);
  }
}

/** Finds the copied objects and symbols that also exist in modules that the child loads, so that it can use its own. */
function addTwins(writer: SourceWriter): void {
  const {
    list,
    graph,
    copy: { copies, data },
  } = writer;
  const isSymbol = (value: unknown) =>
    typeof value === 'symbol' && list.parts[list.indexes.get(value) ?? -1]?.kind === 'symbol';
  if (copies.size === 0 && !list.parts.some(({ kind }) => kind === 'symbol')) return;
  // Code that calls `import()` or `require` may load any module that exports one of the copied objects.
  const loadsMore = list.code.some(({ part }) => /mport_*\s*\(|\brequire\s*\(/.test(part.text));
  const exporters = loadsMore ? [...copies.keys()].flatMap((original) => graph.find(original)?.module ?? []) : [];
  const isWanted = (value: unknown) => isSymbol(value) || copies.has(value as object);
  for (const { value, module, path } of graph.locate(isWanted, [...graph.reachedFrom(list.modules), ...exporters])) {
    const copy = copies.get(value as object);
    if (!copy) list.parts[list.indexes.get(value) as number] = list.parts[writer.addPlace({ module, path })] as never;
    else if (copy !== data.object) data.twins.push([copy, writer.addPlace({ module, path: [] }), path]);
  }
}

/** What a decorator has registered is mostly kept in a weak map, where no comparison can see it. */
function decoratorWarnings({ list }: SourceWriter): string[] {
  return list.code.flatMap(({ part: { name, base, file }, script, isInPackage }) => {
    if (base === undefined || !name || isInPackage || !script?.text.includes('decorate')) return [];
    const specifier = oldDecoratorsOf(name, script.text)
      .map((each) => ScriptImports.of(script).at(each)?.specifier)
      .find((each) => each && !/\btslib\b|\bhelpers\b/.test(each));
    if (!specifier) return [];
    return `The class ${name} in ${file} has decorators from "${specifier}". They do not run in the child, which lacks whatever they have registered. Export the class from another module, which the child then loads for itself.`;
  });
}

/** With no inspector nothing is captured, but the classes that travel together can still name each other. */
function nameClasses({ list, copy: { data } }: SourceWriter): void {
  for (const { original, part } of list.code) {
    const index = list.indexes.get(original) as number;
    const variables = data.scopes.find(([owner]) => owner === index)?.[1] ?? {};
    for (const other of list.classes) {
      const { name } = list.parts[other] as typeof part;
      if (other === index || !wordsOf(part.text).includes(name) || part.variables.includes(name)) continue;
      if (Object.keys(variables).length === 0) data.scopes.push([index, variables]);
      part.variables.push(name);
      variables[name] = undefined;
      data.gaps.push([variables, name, 'value', other]);
    }
  }
}
