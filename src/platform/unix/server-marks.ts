// A server of the command marks itself by keeping a deleted file open, whose name says where it listens. The mark goes
// with the process, leaves nothing behind, and unlike a title is not changed by the served code.
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, statSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { now } from '../../base/time.js';
import type { ServerMarks } from '../types.js';
import { outputOf, unlessGone } from './process-table.js';
import { tempRoots } from './temp-folder.js';

const MARK = /\/forkline-server-\w+@([^/ ]*)(?: \(deleted\))?$/;

export const unixServerMarks: ServerMarks = { mark, find, identityOf, sharesNetwork, stop };

function mark(label: string): void {
  const name = `forkline-server-${process.pid}_${Math.round(now() * 1e6)}@${encodeURIComponent(label)}`;
  for (const root of tempRoots()) {
    try {
      const descriptor = openSync(join(root, name), 'wx', 0o600);
      try {
        return unlinkSync(join(root, name));
      } catch {
        closeSync(descriptor);
      }
    } catch {
      // With no folder that can be written, the server runs all the same, and only a signal stops it.
    }
  }
}

function find(): Map<number, string> {
  const marks = new Map<number, string>();
  for (const [pid, file] of process.platform === 'linux' ? filesFromProc() : filesFromLsof()) {
    const label = MARK.exec(file)?.[1];
    if (label !== undefined) marks.set(pid, process.getBuiltinModule('node:querystring').unescape(label));
  }
  return marks;
}

function* filesFromProc(): Generator<[pid: number, file: string]> {
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [])
      yield [Number(pid), unlessGone(() => readlinkSync(`/proc/${pid}/fd/${descriptor}`)) ?? ''];
  }
}

/** `+L1` lists the open files that have been deleted. A line that starts with p has a pid, and one with n a name. */
function* filesFromLsof(): Generator<[pid: number, file: string]> {
  let pid = 0;
  for (const line of outputOf('lsof', ['+L1', '-Fpn']).split('\n')) {
    if (line.startsWith('p')) pid = Number(line.slice(1));
    else if (line.startsWith('n')) yield [pid, line.slice(1)];
  }
}

/** A bound socket keeps its inode, so no other file has that number while its server runs. */
function identityOf(path: string): string | undefined {
  const stats = unlessGone(() => statSync(path, { bigint: true }));
  return stats?.isSocket() ? `${stats.dev}:${stats.ino}` : undefined;
}

function sharesNetwork(pid: number): boolean {
  const networkOf = (name: number | string) => unlessGone(() => readlinkSync(`/proc/${name}/ns/net`));
  return networkOf(pid) === networkOf('self');
}

function stop(pid: number): () => boolean {
  const start = startOf(pid);
  unlessGone(() => process.kill(pid, 'SIGTERM'));
  return () => start === undefined || startOf(pid) !== start;
}

/** When a process began, which tells it from a later one with its pid. Undefined for a zombie, or if there is none. */
function startOf(pid: number): string | undefined {
  if (process.platform !== 'linux')
    return /^\s*[^Z\s]\S*\s+(.+)/.exec(outputOf('ps', ['-o', 'stat=,lstart=', '-p', `${pid}`]))?.[1];
  const fields = unlessGone(() =>
    readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' '),
  );
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}
