// `node --watch` and `tsx watch` restart a program when a file that it has loaded changes. They do not see the files
// that its children load, so those are reported to them here.

import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { ignore } from '../../base/errors.js';
import { shared } from '../../base/shared-state.js';
import { localAddresses, usage } from '../../platform/index.js';
import { slashed } from '../../platform/paths.js';

type Report = (files: string[]) => void;

const watcher = shared('watcher', () => ({}));

export function isWatched(): boolean {
  if (watcher.report === undefined) watcher.report = nodeWatcher() ?? tsxWatcher() ?? null;
  return watcher.report !== null;
}

export function reportFiles(files: string[]): void {
  if (isWatched()) watcher.report?.(files);
}

/** A child hands the files of its own children on to its parent. */
export function forwardFiles(report: Report): void {
  watcher.report = report;
}

function nodeWatcher(): Report | undefined {
  if (!process.env.WATCH_REPORT_DEPENDENCIES || !process.send) return undefined;
  return (files) => process.connected && process.send?.({ 'watch:require': files }, undefined, undefined, ignore);
}

/** The `tsx` command listens on a socket named after its process id. Each message is a length followed by JSON. */
function tsxWatcher(): Report | undefined {
  if (!process.execArgv.some((word) => slashed(word).endsWith('/tsx/dist/preflight.cjs')) || !mayBeWatching())
    return undefined;
  const os = process.getBuiltinModule('node:os');
  const file = join(os.tmpdir(), `tsx-${process.geteuid?.() ?? os.userInfo().username}`, `${process.ppid}.pipe`);
  const path = localAddresses.scheme === 'pipe' ? localAddresses.pathOf(file) : file;
  let socket: Socket | undefined;
  return (files) => {
    socket ??= connect(path).on('error', ignore).unref();
    for (const file of files) {
      const message = Buffer.from(`size${JSON.stringify({ type: 'dependency', path: file })}`);
      message.writeInt32BE(message.length - 4);
      socket.write(message);
    }
  };
}

function mayBeWatching(): boolean {
  return usage.commandLineOf(process.ppid)?.includes('watch') ?? true;
}
