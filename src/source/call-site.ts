import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { currentFolder } from '../folder.js';

type Entry = (...args: never[]) => unknown;

/** The file that called `entry`. Code with no file, as under `node -e`, counts as being in the current folder. */
export function callerOf(entry: Entry): string {
  // The application may have frozen `Error`. A new realm has its own.
  const sites =
    sitesOf(entry, Error, {}) ?? sitesOf(entry, ...(runInNewContext('[Error, {}]') as [ErrorConstructor, object]));
  const file = sites?.map((site) => site.getFileName()).find((name) => name && !name.startsWith('node:'));
  const path = file?.startsWith('file:') ? fileURLToPath(file) : file;
  return path && isAbsolute(path) ? path : join(currentFolder() ?? '/', '[eval]');
}

function sitesOf(
  entry: Entry,
  RealmError: ErrorConstructor,
  holder: { stack?: unknown },
): NodeJS.CallSite[] | undefined {
  const { prepareStackTrace, stackTraceLimit } = RealmError;
  try {
    RealmError.prepareStackTrace = (_error, frames) => frames;
    RealmError.stackTraceLimit = 10;
    RealmError.captureStackTrace(holder, entry);
    return Array.isArray(holder.stack) ? holder.stack : undefined;
  } catch {
    return undefined;
  } finally {
    Reflect.set(RealmError, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(RealmError, 'stackTraceLimit', stackTraceLimit);
  }
}
