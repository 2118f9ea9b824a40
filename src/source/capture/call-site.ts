import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { shared } from '../../base/shared-state.js';
import { currentFolder, fileNamed, isFolder, pathOf } from '../../platform/folders.js';

const MAX_FRAMES = 16;

type Entry = (...args: never[]) => unknown;

/** The call site that passed a source to forkline. */
export interface Site {
  /** The calling file. Code with no file, as under `node -e`, counts as being in the current folder. */
  file: string;
  /** The files of the callers further up, which may have called through a wrapper. */
  callers?: string[];
  /** The module whose top-level code is making the call, if any. */
  loading?: string | undefined;
}

/**
 * Modules that start a worker as they load. A child that loaded one would start a second worker, not share the first.
 */
export const starters: Set<string> = shared('loadingStarters', () => new Set<string>());

/** The file that the option `from` names. Imports resolve from a file, so a folder gives a made-up file inside it. */
export function fileAt(from: string | URL): string {
  const path = pathOf(from);
  return isFolder(path) ? join(path, '[eval]') : path;
}

/** Where `entry` was called. */
export function callerOf(entry: Entry): Site {
  // The application may have frozen `Error`. A new realm has its own.
  const sites =
    sitesOf(entry, Error, {}) ?? sitesOf(entry, ...(runInNewContext('[Error, {}]') as [ErrorConstructor, object]));
  const frames = sites?.filter((each) => nameOf(each)?.startsWith('node:') === false) ?? [];
  const [file, ...callers] = frames.map((frame) => fileNamed(nameOf(frame)));
  const top = frames.find(isTopLevel);
  return {
    file: file ?? join(currentFolder() ?? '/', '[eval]'),
    callers: callers.filter((each) => each !== undefined),
    loading: top && fileNamed(nameOf(top)),
  };
}

/** Code sent by a parent may run from a `data:` URL. Its file name is then only in its `sourceURL`. */
function nameOf(frame: NodeJS.CallSite): string | null | undefined {
  const name = frame.getFileName();
  return name?.startsWith('data:') ? frame.getScriptNameOrSourceURL() : name;
}

function isTopLevel(frame: NodeJS.CallSite): boolean {
  return frame.getEnclosingLineNumber?.() === 1 && frame.getEnclosingColumnNumber() === 1 && !frame.getFunctionName();
}

function sitesOf(
  entry: Entry,
  RealmError: ErrorConstructor,
  holder: { stack?: unknown },
): NodeJS.CallSite[] | undefined {
  const { prepareStackTrace, stackTraceLimit } = RealmError;
  try {
    RealmError.prepareStackTrace = (_error, frames) => frames;
    RealmError.stackTraceLimit = MAX_FRAMES;
    RealmError.captureStackTrace(holder, entry);
    return Array.isArray(holder.stack) ? holder.stack : undefined;
  } catch {
    return undefined;
  } finally {
    Reflect.set(RealmError, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(RealmError, 'stackTraceLimit', stackTraceLimit);
  }
}
