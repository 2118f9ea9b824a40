// Tells the variables that are imports from the rest.
import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { types } from 'node:util';
import { SourceFile } from './declarations.js';
import type { ExportsIndex } from './exports-index.js';
import type { ModulePart } from './types.js';

/** The module behind a variable that the function's file imports. With `liveName`, the export to read at each use. */
export function importOf(
  name: string,
  value: unknown,
  { source, file }: { source: string; file: string },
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
  for (const module of exporters) if (index.mayLoad(module) && Object(value) === value) index.used.add(module);
  const part: ModulePart = { kind: 'module', loader: 'import', specifier, file, attributes, path: [] };
  return exported === undefined ? { part } : { part, liveName: exported };
}

/** Whether a specifier may lead to a file. One that is not relative can lead anywhere but into the importer itself. */
function namesFile(specifier: string, importer: string, file: string | undefined): boolean {
  if (file === importer) return false;
  if (!specifier.startsWith('.')) return !specifier.match(/^(@[\w-]+\/)?[\w-]/);
  return stemOf(resolve(dirname(importer), specifier)) === stemOf(file ?? '');
}

/** A path without the ending that a specifier may leave out or change. */
export function stemOf(path: string): string {
  return path.replace(/(\/index)?\.[cm]?[jt]sx?$/, '');
}

/** A namespace, or what TypeScript, esbuild, Babel or Vite makes of an imported module. */
export function looksImported(name: string, value: object): boolean {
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
