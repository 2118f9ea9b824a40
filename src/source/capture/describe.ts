import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { ForklineError } from '../../base/errors.js';
import { invalid } from '../../base/options.js';
import { isFolder } from '../../platform/folders.js';
import { type Parcel, type Receiver, wrapArguments, wrapValue } from '../../wire/parcel.js';
import { registry } from '../../wire/values/registry.js';
import { isClass } from '../load/load.js';
import { findRequireHook } from '../tools/require-hook.js';
import type { Form, SourceData, SourceText } from '../types.js';
import type { Site } from './call-site.js';
import { noteLoading } from './graph.js';
import { write } from './write.js';

export interface SourceOptions {
  args?: readonly unknown[];
  export?: string;
  init?: object;
  from?: string | URL;
}

/** A snapshot of a source, taken when it was passed in. It can start any number of children. */
export interface Source {
  text: SourceText;
  args: Parcel;
  /**
   * The error classes that the code captured. The child's errors come back as instances of them while they are kept
   * alive.
   */
  errorClasses: object[];
}

export function describeSource(
  caller: string,
  source: unknown,
  options: SourceOptions,
  site: Site,
  receiver: Receiver,
  /** Called with the file that the source runs in, before any work that takes milliseconds. */
  onSlow?: (from: string) => void,
): Source {
  const form = formOf(caller, source);
  const { args = [], init, export: exported } = options;
  const refuse = (why: string) => new ForklineError('ERR_INVALID_OPTION', `${caller} cannot use ${why}.`);
  if (exported !== undefined && form !== 'module') throw refuse('the option "export": the source is not a module');
  if (args.length > 0 && form === 'object') throw refuse('the option "args": the object is already made');
  if (args.length > 0 && form === 'module' && exported === undefined) {
    throw refuse('the option "args" without "export", which names the class or function that takes them');
  }

  const given = options.from === undefined ? undefined : fileAt(pathOf(options.from));
  const from = given ?? site.file;
  noteLoading(site);
  const what = form === 'class' ? `The class ${Reflect.get(source as object, 'name')}`.trim() : 'The factory';
  const { written, data, outline, errorClasses } = write({
    site,
    from: given,
    object: form === 'object' ? (source as object) : undefined,
    main: form === 'class' || form === 'factory' ? [source as object, what] : undefined,
    init,
    args,
    onSlow: () => onSlow?.(from),
  });
  const text = { form, from, hook: findRequireHook(from), outline: outline() };
  const module = form === 'module' && { specifier: specifierOf(source as string | URL, from), export: exported };
  const parcel =
    form === 'object' && data
      ? wrapObject(data, receiver)
      : wrapArguments(data ? [...args, data] : [...args], receiver);
  return { text: { ...text, ...written, ...module }, args: { ...parcel, kept: true }, errorClasses };
}

function wrapObject(data: SourceData, receiver: Receiver): Parcel {
  try {
    return wrapValue(data, receiver, 'argument', 'the source');
  } catch (error) {
    if (error instanceof ForklineError) error.message = error.message.replace('the source.object', 'the source');
    throw error;
  }
}

export function formOf(caller: string, source: unknown): Form {
  const subject = `The source given to ${caller}`;
  if (source instanceof URL || (typeof source === 'string' && source !== '')) return 'module';
  if (Object(source) !== source)
    throw invalid(subject, 'a factory, a class, an object, or the URL or name of a module', source);
  if (registry.proxies.has(source as object)) throw invalid(subject, 'local. Pass a proxy in "args"', source);
  if (types.isPromise(source) || types.isModuleNamespaceObject(source)) {
    throw invalid(subject, 'loaded in the child, as in () => import(...), and not here', source);
  }
  if (typeof source !== 'function') return 'object';
  return isClass(source) ? 'class' : 'factory';
}

/** A specifier that names an existing file is converted to a URL, since `#`, `?` and `%` must be escaped there. */
function specifierOf(source: string | URL, from: string): string {
  if (source instanceof URL) return source.href;
  const path = resolve(dirname(from), source);
  return isAbsolute(source) || (/^\.\.?\//.test(source) && existsSync(path)) ? pathToFileURL(path).href : source;
}

/** Imports resolve from a file, so a folder is replaced by a made-up file inside it. */
function fileAt(path: string): string {
  return isFolder(path) ? join(path, '[eval]') : path;
}

export function pathOf(location: string | URL): string {
  return location instanceof URL || location.startsWith('file:') ? fileURLToPath(location) : resolve(location);
}
