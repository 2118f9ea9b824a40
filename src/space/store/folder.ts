// The folder of a durable space. Its version is in a file of its own, so that it is known before any data is opened.
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { ForklineError, messageOf } from '../../base/errors.js';

export const FORMAT_VERSION = 1;
export const DATA_FILE = 'tuples.mdb';
const FORMAT_FILE = 'format.json';
/**
 * The format file has this name until the data file is whole, so that a creation that was cut short can be told from
 * damage.
 */
const UNFINISHED_FILE = 'format.json.new';

/** Says whether a folder holds a space, and throws if it holds one that cannot be opened. It changes nothing in it. */
export function inspectFolder(dir: string): 'empty' | 'space' {
  inFolder(dir, () => {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
  });
  // Check the files in the order in which `createFolder` changes them, since another process may be running it.
  const dataBytes = statSync(join(dir, DATA_FILE), { throwIfNoEntry: false })?.size;
  if (existsSync(join(dir, UNFINISHED_FILE)) && !existsSync(join(dir, FORMAT_FILE))) return 'empty';
  if (!existsSync(join(dir, FORMAT_FILE))) {
    if (dataBytes === undefined) return 'empty';
    throw damaged(dir, `${FORMAT_FILE} is missing`);
  }
  const version = readVersion(dir);
  if (version > FORMAT_VERSION) {
    const message = `The space in ${dir} has format version ${version}, and this forkline reads up to ${FORMAT_VERSION}. Upgrade forkline. Nothing was changed.`;
    throw new ForklineError('ERR_STORAGE', message);
  }
  if (!statSync(join(dir, DATA_FILE), { throwIfNoEntry: false })?.size)
    throw damaged(dir, `${DATA_FILE} is missing or empty`);
  return 'space';
}

/** Runs `makeData`, and then marks the folder as a space. */
export function createFolder<T>(dir: string, makeData: () => T): T {
  return inFolder(dir, () => {
    const format = `${JSON.stringify({ format: 'forkline-space', version: FORMAT_VERSION })}\n`;
    writeFileSync(join(dir, UNFINISHED_FILE), format, { flush: true });
    syncNames(dir);
    // Data left by an interrupted creation was never acknowledged, and may be half written.
    rmSync(join(dir, DATA_FILE), { force: true });
    const data = makeData();
    renameSync(join(dir, UNFINISHED_FILE), join(dir, FORMAT_FILE));
    syncNames(dir);
    return data;
  });
}

/** A file's name survives a power cut only once its folder has been flushed. */
function syncNames(dir: string): void {
  const fd = openSync(dir, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

function inFolder<T>(dir: string, task: () => T): T {
  try {
    return task();
  } catch (cause) {
    const message = `Cannot use ${dir} for a space: ${messageOf(cause)}. Give "dir" a folder that can be written.`;
    throw new ForklineError('ERR_STORAGE', message, { cause });
  }
}

function readVersion(dir: string): number {
  try {
    const { format, version } = JSON.parse(new TextDecoder().decode(readFileSync(join(dir, FORMAT_FILE))));
    if (format === 'forkline-space' && Number.isInteger(version) && version >= 1) return version;
  } catch (cause) {
    throw damaged(dir, `${FORMAT_FILE} cannot be read as JSON in UTF-8`, cause);
  }
  throw damaged(dir, `${FORMAT_FILE} is not that of a space`);
}

export function damaged(dir: string, why: string, cause?: unknown): ForklineError {
  const message = `The space in ${dir} is damaged: ${why}. Restore the folder from a backup, or use another. Nothing was changed.`;
  return new ForklineError('ERR_STORAGE', message, { cause });
}
