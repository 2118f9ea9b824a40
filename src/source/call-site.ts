import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { currentFolder } from '../folder.js';

type Entry = (...args: never[]) => unknown;

export interface Site {
  file: string;
  line: number;
}

/** Where `entry` was called. Code with no file, as under `node -e`, counts as being in the current folder. */
export function callerOf(entry: Entry): Site {
  // The application may have frozen `Error`. A new realm has its own.
  const sites =
    sitesOf(entry, 10, Error, {}) ??
    sitesOf(entry, 10, ...(runInNewContext('[Error, {}]') as [ErrorConstructor, object]));
  const site = sites?.find((each) => each.getFileName()?.startsWith('node:') === false);
  const name = site?.getFileName();
  const path = name?.startsWith('file:') ? fileURLToPath(name) : name;
  const file = path && isAbsolute(path) ? path : join(currentFolder() ?? '/', '[eval]');
  return { file, line: site?.getLineNumber() ?? 0 };
}

/** Tells the places that call `entry` apart, and costs less than to find their files. */
export function positionOf(entry: Entry): string | undefined {
  const site = sitesOf(entry, 1, Error, {})?.[0];
  const name = site?.getFileName();
  return name && !name.startsWith('node:') ? `${site?.getLineNumber()} ${site?.getColumnNumber()} ${name}` : undefined;
}

function sitesOf(
  entry: Entry,
  count: number,
  RealmError: ErrorConstructor,
  holder: { stack?: unknown },
): NodeJS.CallSite[] | undefined {
  const { prepareStackTrace, stackTraceLimit } = RealmError;
  try {
    RealmError.prepareStackTrace = (_error, frames) => frames;
    RealmError.stackTraceLimit = count;
    RealmError.captureStackTrace(holder, entry);
    return Array.isArray(holder.stack) ? holder.stack : undefined;
  } catch {
    return undefined;
  } finally {
    Reflect.set(RealmError, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(RealmError, 'stackTraceLimit', stackTraceLimit);
  }
}
