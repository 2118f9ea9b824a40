// The program of the pipe thread. It starts children, and moves bytes between their pipes and rings in shared memory.
import type { SpawnOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import type { ExitStatus } from '../types.js';
import type { Ring } from './ring.js';

/** One direction of a stream: its ring, and the number of its descriptor in the child. */
export interface Lane {
  fd: number;
  memory: SharedArrayBuffer;
}

/** A stream, as the thread is told of it. Its input and its output are different pipes. */
export interface Channel {
  port: MessagePort;
  input: Lane | undefined;
  output: Lane | undefined;
  /** Ends this process that many milliseconds after the input has ended, even if its main thread is stuck. */
  killsAfter?: number;
}

export interface Start {
  node: string;
  args: string[];
  options: SpawnOptions;
  /** Gets a `Started`, and later an `ExitStatus`. A message in the other direction kills the child. */
  port: MessagePort;
  /** The first word is set once `Started` has been posted, and the second once the child has ended. */
  progress: Int32Array;
}

export type Started = { pid: number } | { pid?: undefined; failure: string };

/** Without `start`, the descriptors are this process's own. */
export interface Order {
  channels: Channel[];
  start?: Start;
}

/** It travels as text, so it must use nothing from around it. */
export function pumpForEver(RingClass: typeof Ring): void {
  /** A program that the child started may keep a pipe open, so the exit waits only this long for the pipes. */
  const PIPE_PATIENCE_MS = 200;
  const builtIn = process.getBuiltinModule;

  function pumpIn(socket: Socket, { memory }: Lane, port: MessagePort): Promise<void> {
    const ring = new RingClass(memory, 'writer', port);
    const unplaced: Buffer[] = [];
    return new Promise((resolve) => {
      const fill = () => {
        if (ring.isLeft) {
          unplaced.length = 0;
          socket.destroy();
        }
        for (let chunk = unplaced.shift(); chunk; chunk = unplaced.shift()) {
          const count = ring.put(chunk);
          if (count === chunk.length) continue;
          unplaced.unshift(chunk.subarray(count));
          ring.listen();
          if (ring.isFull) return void socket.pause();
        }
        if (!socket.destroyed) return void socket.resume();
        port.off('message', fill);
        ring.close();
        resolve();
      };
      port.on('message', fill);
      socket.on('close', fill).on('data', (chunk) => unplaced.push(chunk) && fill());
    });
  }

  /** Bytes leave the ring only once the system has them, so an empty ring means that they outlast this process. */
  function pumpOut(socket: Socket, { memory }: Lane, port: MessagePort): void {
    const ring = new RingClass(memory, 'reader', port);
    let isWriting = false;
    const empty = () => {
      if (isWriting || socket.destroyed) return;
      ring.listen();
      if (ring.isSpent) return void socket.destroy();
      const bytes = ring.peek();
      isWriting = bytes.length > 0;
      if (!isWriting) return;
      socket.write(bytes, (error) => {
        if (error) return;
        isWriting = false;
        ring.drop(bytes.length);
        empty();
      });
    };
    port.on('message', empty);
    socket.on('close', () => ring.close());
    empty();
  }

  /** Resolves when all the input is in its ring. */
  async function connect(channel: Channel, open: (fd: number, isInput: boolean) => Socket): Promise<void> {
    const { port, input, output, killsAfter } = channel;
    const socketOf = (lane: Lane) => open(lane.fd, lane === input).on('error', () => {});
    if (output) pumpOut(socketOf(output), output, port);
    if (input) await pumpIn(socketOf(input), input, port);
    if (killsAfter !== undefined) setTimeout(() => process.kill(process.pid, 'SIGKILL'), killsAfter);
  }

  function launch({ node, args, options, port, progress }: Start, channels: Channel[]): void {
    const report = (started: Started) => {
      port.postMessage(started);
      Atomics.store(progress, 0, 1);
      Atomics.notify(progress, 0);
    };
    const fail = (error: unknown) => report({ failure: Object(error).message });
    try {
      const child = builtIn('node:child_process').spawn(node, args, options);
      const { pid } = child;
      child.on('error', (error) => pid === undefined && fail(error));
      if (pid === undefined) return;
      report({ pid });
      const inputs = Promise.all(channels.map((channel) => connect(channel, (fd) => child.stdio[fd] as Socket)));
      port.on('message', () => child.kill('SIGKILL'));
      child.on('exit', async (code, signal) => {
        Atomics.store(progress, 1, 1);
        await Promise.race([inputs, builtIn('node:timers/promises').setTimeout(PIPE_PATIENCE_MS)]);
        port.postMessage({ code, signal } satisfies ExitStatus);
        port.close();
      });
    } catch (error) {
      fail(error);
    }
  }

  const inherit = (fd: number, isInput: boolean) =>
    new (builtIn('node:net').Socket)({ fd, readable: isInput, writable: !isInput });
  builtIn('node:worker_threads').parentPort?.on('message', ({ channels, start }: Order) => {
    if (start) launch(start, channels);
    else for (const channel of channels) void connect(channel, inherit);
  });
}
