import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { defer } from './defer.js';
import { until } from './wait.js';
import { windowsProcessTable } from './windows-processes.js';

export const IS_WINDOWS = process.platform === 'win32';
/** The folder for the tests' own folders. On Unix its path is short enough to hold sockets. */
export const TEMP = IS_WINDOWS ? tmpdir() : '/tmp';
/** How a process ends that somebody other than forkline has killed, and one that has aborted. */
export const KILLED = IS_WINDOWS ? { code: 1, signal: null } : { code: null, signal: 'SIGKILL' };
export const ABORTED = IS_WINDOWS ? { code: 134, signal: null } : { code: null, signal: 'SIGABRT' };
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Every process, as `{ pid, ppid, pgid, state }`. A zombie's state is `Z`. */
export function processTable() {
  if (IS_WINDOWS) return windowsProcessTable();
  if (!existsSync('/proc/self/stat')) {
    const rows = execFileSync('ps', ['-axo', 'pid=,ppid=,pgid=,state='], { encoding: 'utf8' }).trim().split('\n');
    return rows
      .map((row) => row.trim().split(/\s+/))
      .map(([pid, ppid, pgid, state]) => ({ pid: +pid, ppid: +ppid, pgid: +pgid, state: state[0] }));
  }
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const [state, ppid, pgid] = readFileSync(`/proc/${pid}/stat`, 'utf8')
          .replace(/^.*\) /s, '')
          .split(' ');
        return [{ pid: +pid, ppid: +ppid, pgid: +pgid, state }];
      } catch {
        return [];
      }
    });
}

/** Whether a process is there and is not a zombie. An orphan stays a zombie until init gets to it. */
export function isRunning(pid) {
  return processTable().some((row) => row.pid === pid && row.state !== 'Z');
}

export function descendantsOf(pid, table = processTable()) {
  return table.filter((row) => row.ppid === pid).flatMap((row) => [row.pid, ...descendantsOf(row.pid, table)]);
}

/** Kills a process that the test started, if it is still there. */
export function kill(pid, signal = 'SIGKILL') {
  try {
    process.kill(pid, signal);
  } catch (error) {
    // Windows denies access to a process that is ending.
    if (error.code !== 'ESRCH' && !(IS_WINDOWS && error.code === 'EPERM')) throw error;
  }
}

/** A folder that is removed after the test. */
export function tempFolder(t) {
  const path = realpathSync(mkdtempSync(join(TEMP, 'fl-test-')));
  defer(t, () => rmSync(path, { recursive: true, force: true }));
  return path;
}

/**
 * Starts Node with these arguments, as the leader of a process group. It and its descendants are killed after the test.
 * `line()` resolves to its next line of output, and `ended` to `{ code, signal, stdout, stderr }`.
 */
export function startNode(t, args, { env, program = process.execPath, ...options } = {}) {
  const { NODE_TEST_CONTEXT: _, ...inherited } = process.env;
  const child = spawn(program, args, { cwd: ROOT, detached: !IS_WINDOWS, env: { ...inherited, ...env }, ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  defer(t, async () => {
    if (child.exitCode !== null || child.signalCode !== null) return;
    const family = [child.pid, ...descendantsOf(child.pid)];
    for (const pid of family) kill(pid);
    // Windows cannot remove the test's folder while one of them has a file open in it.
    await until(() => !family.some(isRunning), 'the killed processes to end');
  });
  const line = async () => {
    const { value, done } = await lines.next();
    if (done) throw new Error(`The process ended without another line: ${(await ended).stderr}`);
    return value;
  };
  return { child, pid: child.pid, line, ended, output };
}

/** A process's command line, as `ps` shows it. */
export function commandOf(pid) {
  return spawnSync('ps', ['-ww', '-o', 'args=', '-p', String(pid)], { encoding: 'utf8' }).stdout.trim();
}

/** The pid of a parent's guardian, if it has one. */
export function guardianOf(parent) {
  if (IS_WINDOWS) return undefined;
  const children = processTable().filter((row) => row.ppid === parent && row.state !== 'Z');
  return children.find((row) => commandOf(row.pid).includes(' forkline-guardian '))?.pid;
}

/** Leaves a socket file that nobody listens on. */
export function leaveStaleSocket(path) {
  const program = `require('node:net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`;
  spawnSync(process.execPath, ['-e', program, path]);
}
