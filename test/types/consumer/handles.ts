import assert from 'node:assert/strict';
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { test } from 'node:test';
import { run, sharedBuffer, spawn, transfer } from 'forkline';
import { fails, is } from './expect.js';

test('a shared buffer and a handle arrive as what they are', async (t) => {
  const worker = await spawn(
    () => ({
      echo: (view: Float32Array) => view,
      isListening: (server: Server) => server.listening,
      familyOf: (udp: UdpSocket) => udp.address().family,
      back: (socket: Socket) => ({ socket: transfer(socket) }),
    }),
    { handles: true },
  );
  const [server, udp] = [createServer().listen(0, '127.0.0.1'), createSocket('udp4').bind(0, '127.0.0.1')];
  t.after(() => Promise.all([worker.shutdown(), server.close()]));
  await Promise.all([once(server, 'listening'), once(udp, 'listening')]);
  const { object } = worker;
  const { port } = server.address() as { port: number };
  const client = connect(port, '127.0.0.1');
  await once(client, 'connect');

  is<Float32Array>()(await object.echo(new Float32Array(sharedBuffer(4))), new Float32Array(1));
  // @ts-expect-error
  await fails('ERR_UNSENDABLE', object.isListening(server));
  is<boolean>()(await object.isListening(transfer(server)), true);
  is<string>()(await object.familyOf(transfer(udp)), 'IPv4');
  const { socket } = await object.back(transfer(client));
  is<number | undefined>()(socket.remotePort, port);
  const last = await run((given) => transfer(given), { args: [transfer(socket)], handles: true });
  is<boolean>()(last.destroy().destroyed, true);
  // @ts-expect-error
  assert.throws(() => transfer(new ArrayBuffer(1)), { code: 'ERR_INVALID_OPTION' });
});
