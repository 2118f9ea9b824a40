import { Duplex } from 'node:stream';
import { Service } from '../../src/rpc/calls/service.js';
import { Connection } from '../../src/rpc/connection.js';
import type { ServerOptions } from '../../src/rpc/connection-options.js';
import { because } from '../../src/rpc/reason.js';
import { LOCAL_MESSAGE_BYTES } from '../../src/wire/frames/frame.js';

export const CLOSED = because('ERR_DISCONNECTED', 'The test closed the connection.');

/** Two ends of an in-memory socket. What one writes, the other reads on a later turn, in chunks of `chunkBytes`. */
export function duplexPair(chunkBytes = Infinity) {
  const ends: Duplex[] = [1, 0].map(
    (other) =>
      new Duplex({
        read() {},
        write(chunk, _encoding, done) {
          setImmediate(() => {
            for (let at = 0; at < chunk.length; at += chunkBytes) ends[other].push(chunk.subarray(at, at + chunkBytes));
            done();
          });
        },
        final(done) {
          ends[other].push(null);
          done();
        },
      }),
  );
  return ends;
}

/** Serves `root` over an in-memory socket. `options` are the serving end's. */
export function connectedPair(root: unknown, options: Partial<ServerOptions> = {}, chunkBytes = Infinity) {
  const [near, far] = duplexPair(chunkBytes);
  const limits = { sendLimit: LOCAL_MESSAGE_BYTES, receiveLimit: LOCAL_MESSAGE_BYTES };
  const client = new Connection(near, { role: 'client', label: 'the server', ...limits });
  const server = new Connection(far, {
    role: 'server',
    label: 'the client',
    ...limits,
    service: new Service(root),
    ...options,
  });
  // biome-ignore lint/suspicious/noExplicitAny: tests call whatever they serve
  return { client, server, near, far, object: client.object as any };
}
