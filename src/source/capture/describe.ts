import { existsSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ForklineError } from '../../base/errors.js';
import { slashed } from '../../platform/paths.js';
import type { CallerContext } from '../../rpc/calls/traits.js';
import { type Parcel, type Receiver, wrapArguments, wrapValue } from '../../wire/parcel.js';
import { tellHandles } from '../../wire/values/sharing.js';
import { expectErrorsOf } from '../error-classes.js';
import { isClass } from '../load/load.js';
import { findRequireHook } from '../tools/require-hook.js';
import type { Form, SourceData, SourceText } from '../types.js';
import { fileAt, type Site, starters } from './call-site.js';
import { isModule, type SourceOptions } from './check.js';
import { Stores } from './stores.js';
import { type Written, write } from './write.js';

/** A snapshot of a source, taken when it was passed in. It can start any number of children. */
export interface Source {
  text: SourceText;
  args: Parcel;
  /**
   * The error classes that the code captured. The child's errors come back as instances of them while they are kept
   * alive.
   */
  errorClasses: object[];
  context: CallerContext | undefined;
  /** The files of the modules that the child loads for the code. */
  files: string[];
}

/** `source` has passed `checkSource`. */
export function describeSource(source: unknown, options: SourceOptions, site: Site, receiver: Receiver): Source {
  const form = formOf(source);
  const { args = [], init, export: exported } = options;
  const carriers = [options.context ?? []].flat();
  const given = options.from === undefined ? undefined : fileAt(options.from);
  const from = given ?? site.file;
  if (site.loading) starters.add(site.loading);
  const what = form === 'class' ? `The class ${Reflect.get(source as object, 'name')}`.trim() : 'The factory';
  const { written, data, outline, errorClasses, unusedStorages, files } =
    form === 'module' && !init && carriers.length === 0
      ? noCode()
      : write({
          site,
          from: given,
          object: form === 'object' ? (source as object) : undefined,
          main: form === 'class' || form === 'factory' ? [source as object, what] : undefined,
          init,
          args,
          carriers: carriers.length > 0 ? carriers : undefined,
        });
  const text = { form, from, hook: findRequireHook(from), outline: outline() };
  const module = form === 'module' && { specifier: specifierOf(source as string | URL, from), export: exported };
  const parcel =
    form === 'object' && data
      ? wrapObject(data, receiver)
      : wrapArguments(data ? [...args, data] : [...args], receiver);
  tellHandles(parcel.links, 'keep');
  const context = carriers.length > 0 ? new Stores(carriers, unusedStorages, receiver) : undefined;
  return { text: { ...text, ...written, ...module }, args: { ...parcel, kept: true }, errorClasses, context, files };
}

/** A module has nothing to capture, so the part of the library that captures is never loaded for it. */
function noCode(): Written {
  expectErrorsOf([]);
  const written = { parts: [], classes: [], hasData: false };
  const nothing = { errorClasses: [], unusedStorages: [], files: [] };
  return { written, data: undefined, hasOutline: false, outline: () => undefined, ...nothing };
}

function wrapObject(data: SourceData, receiver: Receiver): Parcel {
  try {
    return wrapValue(data, receiver, 'argument', 'the source');
  } catch (error) {
    if (error instanceof ForklineError) error.message = error.message.replace('the source.object', 'the source');
    throw error;
  }
}

function formOf(source: unknown): Form {
  if (isModule(source)) return 'module';
  if (typeof source !== 'function') return 'object';
  return isClass(source) ? 'class' : 'factory';
}

/** A specifier that names an existing file is converted to a URL, since `#`, `?` and `%` must be escaped there. */
function specifierOf(source: string | URL, from: string): string {
  if (source instanceof URL) return source.href;
  const path = resolve(dirname(from), source);
  const isRelative = /^\.\.?\//.test(slashed(source));
  if (isAbsolute(source) || (isRelative && existsSync(path))) return pathToFileURL(path).href;
  return isRelative ? slashed(source) : source;
}
