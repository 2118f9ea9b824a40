// Opens and closes the connection to NATS. The NATS client leaks a socket whose server has not yet sent its greeting,
// and that socket would keep the process running forever.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { NatsConnection, NodeConnectionOptions } from '@nats-io/transport-node';
import { atMost } from '../base/time.js';

type Core = typeof import('@nats-io/transport-node');

/** The connect timeout is short, to skip a dead node quickly. A busy machine can exceed it, so it gets more tries. */
const TRIES = 3;

export async function openLink(core: Core, options: NodeConnectionOptions): Promise<NatsConnection> {
  for (let tries = 1; ; tries++) {
    try {
      return await dial(core, options);
    } catch (error) {
      if (tries === TRIES || !(error instanceof core.TimeoutError)) throw error;
    }
  }
}

export async function closeLink(nats: NatsConnection, ms: number): Promise<void> {
  await atMost(ms, nats.close());
  (nats as { protocol?: { transport?: { discard?(): void } } }).protocol?.transport?.discard?.();
}

async function dial(core: Core, options: NodeConnectionOptions): Promise<NatsConnection> {
  const ours = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const note = (message: unknown) => void (ours.getStore() && sockets.push((message as { socket: Socket }).socket));
  subscribe('net.client.socket', note);
  try {
    const nats = await ours.run(true, () => core.connect(options));
    // The last socket is the one that connected, so it stays open.
    sockets.pop();
    return nats;
  } finally {
    unsubscribe('net.client.socket', note);
    ours.disable();
    for (const socket of sockets) socket.destroy();
  }
}
