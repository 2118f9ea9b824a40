// A child leads a process group of its own, and a guardian kills that group if this process ends.
import { type ChildProcess, spawn } from 'node:child_process';
import { accessSync, constants, readlinkSync, writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Cancel } from '../../base/cancel.js';
import { ignore, messageOf } from '../../base/errors.js';
import { bare } from '../../base/options.js';
import { CALLS_FD, LIFELINE_FD, MEMORY_FD, STACKS_FD } from '../inherited.js';
import { HandlePipe } from '../node/handles/pipe.js';
import { setAside } from '../node/socket-handle.js';
import { cannotStart } from '../node/start-failure.js';
import type { Launch, Processes, ProcessTree } from '../types.js';
import { guardian } from './guardian.js';
import { takeOver } from './pipes.js';
import { hasProc, statusOfZombie } from './proc.js';
import { TempFolder } from './temp-folder.js';

/** Shared buffers can be sent before the child reads, and need the rest of the pipe. Elsewhere it is too small to share. */
const AHEAD_BYTES = process.platform === 'linux' ? 32 * 1024 : 0;

export const unixProcesses: Processes = {
  requireSupport() {},
  start,
  createFolder: (attempts) => TempFolder.create(attempts, (path) => guardian().watch('folder', path)).path,
  removeAfterEnd: (kind, path) => guardian().watch(kind, path),
  retire: () => guardian().retire(),
};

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
  const stdio = child.stdio as unknown as Socket[];
  const memory = setAside(stdio[MEMORY_FD] as Socket);
  child.unref();
  return {
    pid,
    calls: takeOver(stdio[CALLS_FD] as Socket),
    lifeline: stdio[LIFELINE_FD] as Socket,
    memory,
    output: launch.output === 'pipe' ? [child.stdout as Socket, child.stderr as Socket] : undefined,
    stacks: stdio[STACKS_FD] ?? undefined,
    handles: launch.handles ? HandlePipe.of(child) : undefined,
    sendAhead: (bytes) => (memory ? writeWhatFits(memory.descriptor, bytes.subarray(0, AHEAD_BYTES)) : 0),
    onExit: (task) => void child.once('exit', (code, signal) => task({ code, signal })),
    keepAlive: (isAwaited) => (isAwaited ? child.ref() : child.unref()),
    release,
    kill: () => killGroup(pid, () => child.kill('SIGKILL')),
    statusSync: () => (hasProc() ? (statusOfZombie(pid) ?? 'running') : 'unknown'),
  };
}

function writeWhatFits(descriptor: number, bytes: Uint8Array): number {
  try {
    return writeSync(descriptor, bytes);
  } catch {
    // The child has died already.
    return 0;
  }
}

export function killGroup(pid: number, killLeader: () => void): void {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {
    // The group is empty, or the child leads none. On macOS this also fails for a group that holds only a zombie.
    killLeader();
  }
}

function spawnNode({ node, args, env, cwd, output, terminal, diagnostics, handles }: Launch): ChildProcess {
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
    throw cannotStart(node, messageOf(error), error);
  }
  throw cannotStart(node, undefined);
}

/** An upgrade may have removed or replaced this process's executable. Linux can still run it through /proc. */
function runningFileOf(node: string): string {
  try {
    return readlinkSync('/proc/self/exe') === `${node} (deleted)` ? `/proc/${process.pid}/exe` : node;
  } catch {
    return node;
  }
}
