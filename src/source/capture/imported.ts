// Follows a file's imports to the modules that they have loaded, and says how the child loads the same.

import { isBuiltin } from 'node:module';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { requireFrom } from '../../package/files.js';
import { fileNamed } from '../../platform/folders.js';
import { hasIdentity, isNamespace, memberOf, membersOf } from '../inspect/exports.js';
import { importedModule, type LoadedModule, requiredModule, resolveImport } from '../inspect/modules.js';
import type { Script } from '../inspect/scripts.js';
import { fromViteId, viteRoot } from '../tools/vite.js';
import type { ModulePart } from '../types.js';
import type { ModuleGraph } from './graph.js';
import { type Import, ScriptImports } from './imports.js';
import { leadingImport } from './leading-imports.js';

export interface Imported {
  part: ModulePart;
  /** Undefined for a built-in module, and where Node's loader cannot be inspected. */
  module: LoadedModule | undefined;
}

/** A variable of a function, at the offset of that function in its script. */
export interface Variable {
  name: string;
  value: unknown;
  script: Script;
  file: string;
  offset: number | undefined;
  /** It is at the top level of an ES module. */
  isOfModule: boolean;
}

/** If a variable is an import that the child may load, returns its module. A part with a `url` is a live binding. */
export function importOf(variable: Variable, graph: ModuleGraph, isNodes: () => boolean): Imported | undefined {
  const { name, value, script, file, offset, isOfModule } = variable;
  const declared =
    (isOfModule && leadingImport(name, script.text)) ||
    (mayBeImport(variable, graph, isNodes) && ScriptImports.of(script).at(name, offset));
  if (!declared || declared.by === 'Vite') return undefined;
  const { by, specifier, path, isWrapped } = declared;
  // Only an `import` statement makes a live binding. A primitive from `require` or `import()` is the file's own copy.
  if (by !== 'statement' && (!hasIdentity(value) || isBuiltin(specifier))) return undefined;
  if (isBuiltin(specifier)) {
    const member = path[0] === 'default' ? [] : path;
    return {
      part: { kind: 'module', loader: 'require', specifier, file, path: member, asNamespace: path.length === 0 },
      module: undefined,
    };
  }
  const { url, module } = resolved(declared, file);
  if (module ? !graph.mayLoad(module) : by !== 'statement' || !url || graph.isOwn(fileNamed(url))) return undefined;
  const part = partFor(declared, file, module);
  if (by === 'statement') return { part: path.length > 0 ? { ...part, url: url as string } : part, module };

  // The variable may have been reassigned since the import.
  const exports = module?.exports;
  if (
    Object.is(
      path.reduce((holder, key) => Object(holder)[key], exports),
      value,
    )
  )
    return { part, module };
  if (!isWrapped || path.length > 0 || typeof value !== 'object' || types.isProxy(value)) return undefined;
  if (memberOf(value as object, 'default') === exports) return { part: { ...part, asNamespace: true }, module };
  const isSame =
    isNamespace(value) && membersOf(value).every(([key, member]) => Object.is(member, Object(exports)[key]));
  return isSame ? { part, module } : undefined;
}

/** A file's side-effect imports of packages, limited to those that have run in this process. */
export function sideEffectsOf(script: Script, file: string, graph: ModuleGraph): Imported[] {
  return ScriptImports.of(script).sideEffects.flatMap((written) => {
    const declared =
      written.by === 'Vite' ? { ...written, specifier: fromViteId(written.specifier, viteRoot()) } : written;
    const { module } = isBuiltin(declared.specifier) ? {} : resolved(declared, file);
    const hasRun = declared.by !== 'require' || graph.dependenciesOf(file)?.some((each) => each.file === module?.file);
    if (!module || !hasRun || !graph.mayLoad(module) || !graph.namesPackage(declared.specifier, file, module.file))
      return [];
    return { part: { ...partFor(declared, file, module), isSideEffect: true }, module };
  });
}

/** Rules out most variables by their values, so that most files need not be parsed. */
function mayBeImport(
  { value, script, file, isOfModule }: Variable,
  graph: ModuleGraph,
  isNodes: () => boolean,
): boolean {
  if (!isOfModule && !hasIdentity(value)) return false;
  const dependencies = graph.dependenciesOf(file);
  if (!dependencies || isNamespace(value)) return true;
  if (typeof value === 'object' && value && !types.isProxy(value) && Object.hasOwn(value, 'default')) return true;
  const holds = ({ exports }: LoadedModule) =>
    exports === value || membersOf(exports).some(([, member]) => Object.is(member, value));
  if (dependencies.some((module) => !isBuiltin(module.specifier) && holds(module))) return true;
  if (isNodes()) return false;
  if (dependencies.some((module) => isBuiltin(module.specifier) && holds(module))) return true;
  return hasIdentity(value) && /\bimport\s*\(|\brequire\b/.test(script.text) && graph.places.has(value);
}

function resolved({ by, specifier }: Import, file: string): { url?: string; module?: LoadedModule | undefined } {
  try {
    if (by === 'require') return { module: requiredModule(requireFrom(file).resolve(specifier)) };
    // Most relative specifiers need no resolver.
    const plain =
      /^\.{0,2}\//.test(specifier) || URL.canParse(specifier)
        ? new URL(specifier, pathToFileURL(file)).href
        : undefined;
    const url = plain && importedModule(plain) ? plain : resolveImport(specifier, file);
    return { url, module: importedModule(url) };
  } catch {
    // The variable travels by its value.
    return {};
  }
}

function partFor(
  { by, specifier, attributes, path }: Import,
  file: string,
  module: LoadedModule | undefined,
): ModulePart {
  const loader = by === 'require' ? 'require' : 'import';
  return {
    kind: 'module',
    loader,
    specifier,
    file,
    attributes: attributes ?? module?.attributes,
    path,
    tool: module?.tool,
  };
}
