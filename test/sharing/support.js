import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { connect, createServer } from 'node:net';

export const SUBJECT = new URL('./subject.js', import.meta.url);

/** What each of a process's descriptors leads to. */
export function descriptorsOf(pid = process.pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return [];
    }
  });
}

/** The shared buffers that a process holds: its descriptors for them, and the bytes that it has mapped. */
export function buffersOf(pid = process.pid) {
  const maps = readFileSync(`/proc/${pid}/maps`, 'utf8').matchAll(/^(\w+)-(\w+) .*memfd:forkline/gm);
  return {
    descriptors: descriptorsOf(pid).filter((link) => link.includes('memfd:forkline')).length,
    bytes: [...maps].reduce((sum, [, from, to]) => sum + Number(BigInt(`0x${to}`) - BigInt(`0x${from}`)), 0),
  };
}

export async function listening(t, server, where = { port: 0, host: '127.0.0.1' }) {
  t.after(() => server.close());
  await once(server.listen(where), 'listening');
  return server;
}

/** Two ends of a TCP connection. `heard` resolves to all that the client has read, once the connection has closed. */
export async function connection(t, options) {
  const server = await listening(t, createServer(options));
  const client = connect(server.address().port, '127.0.0.1');
  const [socket] = await once(server, 'connection');
  t.after(() => client.destroy());
  const chunks = [];
  client.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  const heard = new Promise((resolve) => client.on('close', () => resolve(Buffer.concat(chunks))));
  return { client, socket, server, heard };
}
