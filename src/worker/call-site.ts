import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The file that called `entry`. Code with no file, as under `node -e`, counts as being in the current folder. */
export function callerOf(entry: (...args: never[]) => unknown): string {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  let sites: NodeJS.CallSite[];
  try {
    Error.prepareStackTrace = (_error, frames) => frames;
    Error.stackTraceLimit = 10;
    Error.captureStackTrace(holder, entry);
    sites = holder.stack ?? [];
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
  const file = sites.map((site) => site.getFileName()).find((name) => name && !name.startsWith('node:'));
  const path = file?.startsWith('file:') ? fileURLToPath(file) : file;
  return path && isAbsolute(path) ? path : join(process.cwd(), '[eval]');
}
