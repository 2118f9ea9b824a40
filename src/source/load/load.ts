import { existsSync } from 'node:fs';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ForklineError } from '../../base/errors.js';
import { requireFrom } from '../../package/files.js';
import type { Enter } from '../../rpc/calls/service.js';
import { Member } from '../../rpc/member.js';
import type { Sealed } from '../../wire/sealed.js';
import { hasOwnMethod } from '../../wire/values/kinds.js';
import { labelErrors } from '../error-classes.js';
import { installRequireHook } from '../tools/require-hook.js';
import type { Constructor, SourceData, SourceText } from '../types.js';
import { assemble } from './assemble.js';
import { Comparison } from './compare.js';
import { importFrom } from './compile.js';
import { enterFor } from './enter.js';
import { Program } from './program.js';

const ONLY_FOR_IMPORT = new Set([
  'ERR_UNKNOWN_FILE_EXTENSION',
  'ERR_MODULE_NOT_FOUND',
  'ERR_UNSUPPORTED_DIR_IMPORT',
  'ERR_PACKAGE_PATH_NOT_EXPORTED',
  'ERR_IMPORT_ATTRIBUTE_MISSING',
  'ERR_IMPORT_ASSERTION_TYPE_MISSING',
]);

interface Loaded {
  exported: unknown;
  namespace: Record<string, unknown>;
}

/** The value is boxed, in case it is a thenable. */
export interface Made {
  value: unknown;
  enter: Enter | undefined;
}

/** Creates the value that a source gives, and runs `init` on it. For `run`, that is a call, with the caller's `stores`. */
export async function load(source: SourceText, allArgs: unknown[], stores?: Sealed): Promise<Made> {
  const args = source.hasData ? allArgs.slice(0, -1) : allArgs;
  const data = source.hasData ? (allArgs.at(-1) as SourceData) : undefined;
  if (source.hook) installRequireHook(source.hook);
  labelErrors();
  const program = new Program(source);
  const loading = program.load();
  if (loading) await loading;
  const parts = assemble(program, data, true);
  const comparison = source.outline && new Comparison(source.outline, (index) => program.present(index, parts));
  const enter = source.context && enterFor(source.context, parts);
  const create = async (): Promise<Made> => {
    const made = make(source, parts[source.main ?? -1], data, args);
    const value = source.form === 'class' || source.form === 'object' ? made : await made;
    if (source.init !== undefined) await (parts[source.init] as (object: unknown) => unknown)(value);
    return { value, enter };
  };
  try {
    if (!enter || !stores) return await create();
    return { value: await enter({ member: new Member(['run']), stores }, async () => (await create()).value), enter };
  } finally {
    comparison?.finish();
  }
}

/** Disposes of the object that `load` created. */
export async function dispose(object: unknown): Promise<void> {
  const disposable = Object(object) as Partial<AsyncDisposable & Disposable>;
  await (disposable[Symbol.asyncDispose] ?? disposable[Symbol.dispose])?.call(object);
}

function make(source: SourceText, main: unknown, data: SourceData | undefined, args: unknown[]): unknown {
  switch (source.form) {
    case 'factory':
      return (main as (...args: unknown[]) => unknown)(...args);
    case 'class':
      return new (main as Constructor)(...args);
    case 'object':
      return data?.object;
    case 'module': {
      const path = commonJsPath(source);
      if (path) return fromModule(source, required(path), args);
      return importFrom(source.from)(source.specifier as string).then(
        (namespace) => fromModule(source, { exported: exportsOf(namespace, source.from), namespace }, args),
        (error) => {
          const found = ONLY_FOR_IMPORT.has(error?.code) && requirablePath(source, error);
          if (!found) throw error;
          if (error.code === 'ERR_UNKNOWN_FILE_EXTENSION' && lacksCompiler(found)) {
            error.message +=
              ". The child has no loader for it. Compile it first, or pass execArgv: ['--import', 'tsx'].";
            throw error;
          }
          return fromModule(source, required(found), args);
        },
      );
    }
  }
}

/**
 * A file that can only be CommonJS is loaded with `require`, which avoids starting Node's ES module loader. So is a
 * file that a require hook compiles.
 */
function commonJsPath({ specifier = '', hook }: SourceText): string | undefined {
  const path = /^file:\/\/\/[^?#]*$/.test(specifier) && fileURLToPath(specifier);
  const isHooked =
    hook?.compiler !== undefined &&
    /\.(c?ts|[jt]sx)$/.test(specifier) &&
    !/loader|import/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  return path && (specifier.endsWith('.cjs') || isHooked) && existsSync(path) ? path : undefined;
}

/** `require` takes more than `import` does: a folder, a name without its extension, JSON, and what its hooks know. */
function requirablePath(
  { specifier = '', from }: SourceText,
  error: { code: string; message: string },
): string | undefined {
  try {
    const asked = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    const path = requireFrom(from).resolve(asked);
    // The module was found, and one of its own imports failed.
    return error.message.includes(`imported from ${path}`) ? undefined : path;
  } catch {
    return undefined;
  }
}

function lacksCompiler(path: string): boolean {
  return /\.([cm]?ts|[jt]sx)$/.test(path) && !(extname(path) in requireFrom(path).extensions);
}

function required(path: string): Loaded {
  const exported: unknown = requireFrom(path)(path);
  return { exported, namespace: { __proto__: null, default: exported } };
}

function fromModule(source: SourceText, { exported, namespace }: Loaded, args: unknown[]): unknown {
  const name = source.export;
  if (name === undefined) return exported;
  const holder = provides(exported, name) ? (exported as Record<string, unknown>) : namespace;
  if (!(name in holder)) {
    const names = Object.keys(Object(exported)).join(', ') || 'nothing';
    const message = `${source.specifier} has no export "${name}". Set the option "export" to one that it has: ${names}.`;
    throw new ForklineError('ERR_NO_SUCH_MEMBER', message);
  }
  const value = holder[name];
  if (typeof value === 'function') return isClass(value) ? new value(...args) : value.apply(holder, args);
  if (args.length === 0) return value;
  const message = `The export "${name}" of ${source.specifier} is not a class or a function. Leave out the option "args".`;
  throw new ForklineError('ERR_INVALID_OPTION', message);
}

function provides(exported: unknown, name: string): boolean {
  return name in Object.prototype ? Object.hasOwn(Object(exported), name) : name in Object(exported);
}

/** `import` shows only those exports of a CommonJS module that it can find by reading its text. */
function exportsOf(namespace: Record<string, unknown>, from: string): unknown {
  if (Object(namespace.default) !== namespace.default) return namespace;
  // An ES module may re-export a CommonJS module as its default, beside exports of its own.
  const isOwn = (name: string) => namespace[name] !== undefined && !(name in (namespace.default as object));
  if (Object.keys(namespace).some((name) => name !== 'default' && name !== 'module.exports' && isOwn(name))) {
    return namespace;
  }
  const isCommonJs = Object.values(requireFrom(from).cache).some((module) => module?.exports === namespace.default);
  return isCommonJs ? namespace.default : namespace;
}

/** A class, a built-in constructor, or a function with methods on its prototype. */
export function isClass(value: object): value is Constructor {
  const prototype = Object.getOwnPropertyDescriptor(value, 'prototype');
  return prototype?.value != null && (!prototype.writable || hasOwnMethod(prototype.value));
}
