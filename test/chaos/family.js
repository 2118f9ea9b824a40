import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { kill, processTable } from '../support/processes.js';

const PARENT = fileURLToPath(new URL('parent.js', import.meta.url));
const { NODE_EXTRA_CA_CERTS: _, NODE_TEST_CONTEXT: __, ...ENV } = process.env;

/** One parent and all that descends from it. No other process is ever sent a signal. */
export class Family {
  /** The last value of each field that its processes have said. */
  heard = {};
  stderr = '';
  /** Whether every process that inherited the parent's output has ended. */
  silent = false;
  #roles = new Map();

  constructor(setup, folder) {
    // A start that a strike kills is warned of, and that is no error.
    const env = { ...ENV, TMPDIR: folder, NODE_OPTIONS: '--disable-warning=ForklineWarning' };
    this.parent = spawn(process.execPath, [PARENT, JSON.stringify(setup)], { env, detached: true });
    this.#roles.set(this.parent.pid, 'parent');
    this.parent.on('close', () => (this.silent = true)).stdin.on('error', () => {});
    this.parent.stderr.on('data', (text) => (this.stderr += text));
    createInterface({ input: this.parent.stdout }).on('line', (line) => {
      const message = JSON.parse(line);
      if (message.born) this.#roles.set(message.born, message.role);
      else Object.assign(this.heard, message);
    });
  }

  get orphaned() {
    return this.parent.exitCode !== null || this.parent.signalCode !== null;
  }

  order(word) {
    this.parent.stdin.write(`${word}\n`);
  }

  /** Its processes as they are now. One that has gone is forgotten, since its pid may be used again. */
  members() {
    const roles = this.#roles;
    const table = processTable();
    for (const pid of roles.keys()) {
      for (const row of table) {
        if ((row.ppid === pid || row.pgid === pid) && !roles.has(row.pid)) roles.set(row.pid, 'unnamed');
      }
      if (!table.some((row) => row.pid === pid)) roles.delete(pid);
    }
    // An orphan's zombie is init's to reap.
    return table
      .filter((row) => roles.has(row.pid) && (row.state !== 'Z' || roles.has(row.ppid)))
      .map((row) => ({ ...row, role: roles.get(row.pid) }));
  }

  /** Each process, and on Linux where each of its threads waits. */
  describe() {
    return this.members()
      .flatMap(({ role, pid, ppid, state }) => [`${role} ${pid} of ${ppid}, state ${state}`, ...threadsOf(pid)])
      .join('\n');
  }

  destroy() {
    for (const { pid } of this.members()) kill(pid);
    for (const stream of this.parent.stdio) stream.destroy();
  }
}

function threadsOf(pid) {
  const attempt = (read, otherwise) => {
    try {
      return read();
    } catch {
      return otherwise;
    }
  };
  return attempt(() => readdirSync(`/proc/${pid}/task`), []).map((thread) => {
    const read = (name) => attempt(() => readFileSync(`/proc/${pid}/task/${thread}/${name}`, 'utf8').trim(), '?');
    return `  thread ${thread} ${read('comm')}: wchan ${read('wchan')}, syscall ${read('syscall')}`;
  });
}
