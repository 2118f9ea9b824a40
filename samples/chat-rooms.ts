// WebSocket connections handed to workers, so that each room lives in one worker and no message passes the parent.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { pool, transfer, withOptions } from 'forkline';
import WebSocket, { WebSocketServer } from 'ws';

class Rooms {
  readonly #server = new WebSocketServer({ noServer: true });
  readonly #roomOf = new WeakMap<WebSocket, string | undefined>();

  join(request: Pick<IncomingMessage, 'method' | 'url' | 'headers'>, socket: Socket, head: Buffer): void {
    this.#server.handleUpgrade(request as IncomingMessage, socket, head, (member) => {
      this.#roomOf.set(member, request.url);
      member.on('message', (text) => {
        for (const other of this.#server.clients) if (this.#roomOf.get(other) === request.url) other.send(String(text));
      });
    });
  }
}

const rooms = await pool(Rooms, { size: 2, handles: true });
const front = createServer().listen(0, '127.0.0.1');
front.on('upgrade', ({ method, url, headers }, socket, head) => {
  const room = withOptions(rooms.object, { key: url });
  // If the call fails, forkline closes the socket.
  room.join({ method, url, headers }, transfer(socket as Socket), head).catch(console.error);
});
await once(front, 'listening');

const address = `ws://127.0.0.1:${(front.address() as AddressInfo).port}`;
for (const room of ['tea', 'chess']) {
  const [speaker, listener] = [new WebSocket(`${address}/${room}`), new WebSocket(`${address}/${room}`)];
  await Promise.all([once(speaker, 'open'), once(listener, 'open')]);
  speaker.send(`anyone for ${room}?`);
  console.log(`heard in ${room}: ${(await once(listener, 'message'))[0]}`);
}
front.close();
await rooms.shutdown();
