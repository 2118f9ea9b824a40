// A child leads a process group of its own, and a guardian kills that group if this process ends.
import { type ChildProcess, spawn } from 'node:child_process';
import { accessSync, constants, readlinkSync } from 'node:fs';
import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { bare } from '../../base/options.js';
import type { Launch, Processes, ProcessTree } from '../types.js';
import { guardian } from './guardian.js';
import { hasProc, statusOfZombie } from './proc.js';

export const unixProcesses: Processes = {
  requireSupport,
  start,
  removeAfterEnd: (kind, path) => guardian().watch(kind, path),
  retire: () => guardian().retire(),
};

function requireSupport(): void {
  if (process.platform === 'win32') {
    const message = 'forkline needs process groups and Unix sockets, which Windows lacks. Use Linux, macOS or WSL.';
    throw new ForklineError('ERR_UNSUPPORTED', message);
  }
}

function start(launch: Launch): ProcessTree {
  // The guardian normally starts while the child boots. It starts first if a preloaded script could run unwatched.
  if (launch.mayPreload) guardian().start();
  const child = spawnNode(launch);
  const pid = child.pid as number;
  let release: Cancel;
  try {
    release = guardian().watch(launch.terminal ? 'process' : 'group', pid);
  } catch (error) {
    child.kill('SIGKILL');
    for (const pipe of child.stdio) pipe?.destroy();
    throw error;
  }
  return {
    child,
    release,
    kill: () => killGroup(child),
    statusSync: () => (hasProc() ? (statusOfZombie(pid) ?? 'running') : 'unknown'),
  };
}

function killGroup(child: ChildProcess): void {
  try {
    process.kill(-(child.pid as number), 'SIGKILL');
  } catch {
    // The group is empty, or the child leads none. On macOS this also fails for a group that holds only a zombie.
    child.kill('SIGKILL');
  }
}

function spawnNode({ node, args, env, cwd, output, terminal, diagnostics, handles }: Launch): ChildProcess {
  const advice = 'Check process.execPath, the size of the environment, and the limits on processes and open files.';
  const failure = (why: string, cause?: unknown) =>
    new ForklineError('ERR_WORKER_EXITED', `Cannot start ${node}${why}. ${advice}`, { cause });
  try {
    const child = spawn(runningFileOf(node), args, {
      argv0: node,
      detached: !terminal,
      cwd,
      // Node adds its own NODE_CHANNEL_FD after this empty one, which hides it. So the child gets no `process.send`.
      env: handles ? bare({ ...env, NODE_CHANNEL_FD: '' }) : env,
      stdio: [
        'ignore',
        output,
        output,
        'pipe',
        'pipe',
        'pipe',
        diagnostics ? 'pipe' : 'ignore',
        handles ? 'ipc' : 'ignore',
      ],
    });
    child.on('error', ignore);
    if (child.pid !== undefined) return child;
    // Node reports why a spawn failed only on a later tick. If the file is executable, a system limit is the cause.
    accessSync(node, constants.X_OK);
  } catch (error) {
    throw failure(`: ${messageOf(error)}`, error);
  }
  throw failure('');
}

/** An upgrade may have removed or replaced this process's executable. Linux can still run it through /proc. */
function runningFileOf(node: string): string {
  try {
    return readlinkSync('/proc/self/exe') === `${node} (deleted)` ? `/proc/${process.pid}/exe` : node;
  } catch {
    return node;
  }
}
