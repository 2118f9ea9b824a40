import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { basename } from 'node:path';
import { connect, serve } from 'forkline';
import { IS_WINDOWS, tempFolder } from './processes.js';

export const SECRET = 'correct horse battery staple';
export const TCP = { uri: 'tcp://127.0.0.1:0', secret: SECRET };

/** A fixed local address that no other test uses. */
export function localUri(t) {
  const folder = tempFolder(t);
  return IS_WINDOWS ? `pipe://${basename(folder)}` : `unix://${folder}/s`;
}

/** A server that is closed after the test. */
export async function served(t, object, options) {
  const server = await serve(object, options);
  t.after(() => server.close({ grace: 0 }));
  return server;
}

/** The object of a client that is closed after the test. */
export async function connected(t, { uri }, options) {
  const client = await connect(uri, options);
  t.after(() => client.close());
  return client.object;
}

/** A server and the object of one client, which has the server's secret. */
export async function pair(t, object, options = {}) {
  const server = await served(t, object, options);
  return { server, remote: await connected(t, server, { secret: options.secret }) };
}

export function portOf({ uri }) {
  return Number(new URL(uri).port);
}

/** A server that is not forkline's: on loopback, or at a path. It and its sockets are closed after the test. */
export async function plainServer(t, onSocket, path) {
  const server = createServer((socket) => {
    t.after(() => socket.destroy());
    onSocket(socket.on('error', () => {}));
  });
  await once(server.listen(path ? { path } : { host: '127.0.0.1', port: 0 }), 'listening');
  t.after(() => void server.close());
  return { uri: path ? `unix://${path}` : `tcp://127.0.0.1:${server.address().port}` };
}

/** Resolves to all that a socket receives, once it has closed. */
export function received(socket) {
  const chunks = [];
  socket.on('error', () => {}).on('data', (chunk) => chunks.push(chunk));
  return new Promise((resolve) => socket.once('close', () => resolve(Buffer.concat(chunks))));
}

/** Passes bytes to a TCP server and back, until `stall` is called. New connections then work again. */
export async function relayTo(t, server) {
  const sockets = [];
  const { uri } = await plainServer(t, (near) => {
    const far = dial(portOf(server), '127.0.0.1').on('error', () => {});
    t.after(() => far.destroy());
    sockets.push(near, far);
    near.pipe(far).pipe(near);
  });
  return { uri, stall: () => sockets.splice(0).map((socket) => socket.unpipe().pause()) };
}
