// The checks of a source that take no time, and so come before its child is launched.
import { types } from 'node:util';
import { ForklineError } from '../../base/errors.js';
import { invalid } from '../../base/options.js';
import { registry } from '../../wire/values/registry.js';

export interface SourceOptions {
  args?: readonly unknown[];
  export?: string;
  init?: object;
  context?: object;
  from?: string | URL;
}

export function isModule(source: unknown): source is string | URL {
  return source instanceof URL || (typeof source === 'string' && source !== '');
}

export function checkSource(caller: string, source: unknown, { args = [], export: exported }: SourceOptions): void {
  const refuse = (why: string) => new ForklineError('ERR_INVALID_OPTION', `${caller} cannot use ${why}.`);
  if (isModule(source)) {
    if (args.length === 0 || exported !== undefined) return;
    throw refuse('the option "args" without "export", which names the class or function that takes them');
  }
  const subject = `The source given to ${caller}`;
  if (Object(source) !== source)
    throw invalid(subject, 'a factory, a class, an object, or the URL or name of a module', source);
  if (registry.proxies.has(source as object)) throw invalid(subject, 'local. Pass a proxy in "args"', source);
  if (types.isPromise(source) || types.isModuleNamespaceObject(source))
    throw invalid(subject, 'loaded in the child, as in () => import(...), and not here', source);
  if (exported !== undefined) throw refuse('the option "export": the source is not a module');
  if (args.length > 0 && typeof source !== 'function') throw refuse('the option "args": the object is already made');
}
