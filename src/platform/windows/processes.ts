// libuv puts each child that is not detached in a job, which the system ends when this process ends. So there is no guardian.
import type { StdioOptions } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ForklineError, ignore } from '../../base/errors.js';
import { CALLS_FD, LIFELINE_FD, MEMORY_FD, PIPE_THREAD, STACKS_FD } from '../inherited.js';
import { cannotStart } from '../node/start-failure.js';
import { onExit } from '../process-end.js';
import { IS_BUN, IS_DENO, IS_WINDOWS } from '../runtime.js';
import type { ExitStatus, Launch, Processes, ProcessTree } from '../types.js';
import { orderFromThread } from './pipe-thread.js';
import { windowsPipes } from './pipes.js';
import type { Started } from './pump.js';
import { ThreadPipe } from './thread-pipe.js';
import { notOnWindows } from './unsupported.js';

/** A virus scanner can hold up a start for seconds. After this long, the thread is taken to have failed. */
const START_PATIENCE_MS = 120_000;
const STDERR_FD = 2;

export const windowsProcesses: Processes = {
  requireSupport({ handles, permissions }) {
    if (IS_BUN || IS_DENO) throw new ForklineError('ERR_UNSUPPORTED', 'On Windows, a child needs Node. Use Node.');
    if (handles) throw notOnWindows('The option "handles"', 'Pass the socket without transfer(), as a stream');
    // A child needs a thread here, and the right to start threads is a way out of Node's permission model.
    if (permissions) throw notOnWindows('The option "permissions"', 'Leave it out');
  },
  start: (launch) => startOnThread(launch, false),
  createFolder() {
    const path = mkdtempSync(join(process.getBuiltinModule('node:os').tmpdir(), 'forkline-'));
    onExit(() => rmSync(path, { recursive: true, force: true }));
    return path;
  },
  // A named pipe goes with its server.
  removeAfterEnd: () => ignore,
  retire: async () => {},
};

export function startOnThread(launch: Launch, detached: boolean): ProcessTree {
  const { node, args, env, cwd, output, diagnostics } = launch;
  const { MessageChannel, receiveMessageOnPort } = process.getBuiltinModule('node:worker_threads');
  const twoWay = (fd: number) => new ThreadPipe(windowsPipes.outputOf(fd), fd);
  const [calls, lifeline] = [twoWay(CALLS_FD), twoWay(LIFELINE_FD)];
  const stacks = diagnostics ? twoWay(STACKS_FD) : undefined;
  const piped = output === 'pipe' ? ([new ThreadPipe(1), new ThreadPipe(2)] as const) : undefined;
  const streams = [calls, lifeline, stacks, ...(piped ?? [])].filter((stream) => stream !== undefined);
  const channels = streams.map(({ channel }) => channel);
  const used = channels.flatMap(({ input, output }) => [input?.fd ?? 0, output?.fd ?? 0]);
  // libuv gives a hidden child a console of its own, unless it inherits a descriptor. The one for memory is free for that.
  const kindOf = (fd: number) => (used.includes(fd) ? 'pipe' : fd === MEMORY_FD ? STDERR_FD : 'ignore');
  const extra = Array.from({ length: Math.max(...used) - STDERR_FD }, (_, at) => kindOf(CALLS_FD + at));
  const options = {
    cwd,
    detached,
    env: IS_WINDOWS ? env : { ...env, [PIPE_THREAD]: '1' },
    stdio: ['ignore', output, output, ...extra] satisfies StdioOptions,
    // A program that has no console would otherwise open a window for each child.
    windowsHide: true,
  };

  const { port1: port, port2 } = new MessageChannel();
  const progress = new Int32Array(new SharedArrayBuffer(8));
  let started: Started | undefined;
  try {
    orderFromThread({ channels, start: { node, args, options, port: port2, progress } });
    Atomics.wait(progress, 0, 0, START_PATIENCE_MS);
    started = receiveMessageOnPort(port)?.message as Started | undefined;
    if (started?.pid === undefined) throw cannotStart(node, started?.failure ?? 'the thread for pipes does not answer');
  } catch (error) {
    for (const stream of streams) stream.destroy();
    port.close();
    throw error;
  }

  const { pid } = started;
  let status: ExitStatus | undefined;
  port.on('message', (message) => (status = message)).unref();
  const memory = {
    get descriptor() {
      return Atomics.load(progress, 1) === 0 ? pid : 0;
    },
    close: ignore,
  };
  return {
    pid,
    calls: { socket: calls, direct: calls.direct() },
    lifeline,
    stacks,
    output: piped && [...piped],
    memory: IS_WINDOWS ? memory : undefined,
    handles: undefined,
    sendAhead: () => 0,
    onExit: (task) => void port.once('close', () => status && task(status)),
    keepAlive: (isAwaited) => (isAwaited ? port.ref() : port.unref()),
    kill: () => port.postMessage('kill'),
    release: ignore,
    statusSync: () => (status ??= receiveMessageOnPort(port)?.message) ?? 'running',
  };
}
