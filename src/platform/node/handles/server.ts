// Shares a listening server. Every process that has it accepts connections, and Node cannot stop one from doing so. So a
// receiver begins only once it has a listener, and a sender that has none passes its connections on.
import { Server } from 'node:net';
import { Queue } from '../../../base/queue.js';
import {
  type Arriving,
  construct,
  type Departing,
  type Description,
  type Native,
  onClose,
  onFirstListener,
  passable,
  type Relay,
} from './native.js';

const HTTP_EVENTS = ['request', 'upgrade', 'connect', 'checkContinue'];
/** How many connections wait for a receiver. It is the backlog that Node gives a server. */
const MAX_WAITING = 511;

interface Listening extends Native {
  onconnection(error: number, connection?: Native): void;
  listen(backlog: number): number;
}

/** Returns why the server cannot be shared, if so. */
export function departingServer(server: Server): Departing | string {
  const native = passable(Reflect.get(server, '_handle')) as Listening | undefined;
  if ('setSecureContext' in server)
    return "is a TLS server, whose keys stay in this process. Hand over a net.Server, and let the receiver's TLS server listen on it";
  if (!native) return "is not listening, or belongs to node:cluster. Wait for its 'listening' event";

  const isHttp = 'maxRequestsPerSocket' in server;
  // An HTTP server has one listener of its own for 'connection'.
  const hasListener = () =>
    server.listenerCount('connection') > (isHttp ? 1 : 0) ||
    (isHttp && HTTP_EVENTS.some((event) => server.listenerCount(event) > 0));
  const relay = new RoundRobin();
  const accept = native.onconnection;
  native.onconnection = (error, connection) =>
    connection && !hasListener() ? relay.pass(connection) : accept.call(native, error, connection);
  onClose(native, () => relay.close());
  const address = server.address();
  const description: Description = {
    kind: isHttp ? 'http' : 'server',
    path: typeof address === 'string' ? address : undefined,
  };
  return {
    native,
    relay,
    isReusable: true,
    obstacle: () =>
      Reflect.get(server, '_handle') === native ? undefined : 'has closed. Keep it open while it is handed over',
    sendTo: (recipient) => recipient.give(native, description),
    abandon() {},
  };
}

class RoundRobin implements Relay {
  readonly #routes = new Set<(connection: Native) => void>();
  readonly #waiting = new Queue<Native>();
  #isClosed = false;

  pass(connection: Native): void {
    const [route] = this.#routes;
    if (route) {
      this.#routes.delete(route);
      this.#routes.add(route);
      route(connection);
    } else if (this.#isClosed || this.#waiting.size >= MAX_WAITING) connection.close();
    else this.#waiting.push(connection);
  }

  add(route: (connection: Native) => void): void {
    this.#routes.add(route);
    for (const connection of this.#waiting.drain()) this.pass(connection);
  }

  delete(route: (connection: Native) => void): void {
    this.#routes.delete(route);
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of this.#waiting.drain()) connection.close();
  }
}

export function arrivingServer({ kind, path }: Description & { kind: 'server' | 'http' }): Arriving {
  const Class = kind === 'http' ? process.getBuiltinModule('node:http').Server : Server;
  const server: Server = Object.create(Class.prototype);
  let listening: Listening;
  return {
    object: server,
    attach(native, onAccepting) {
      let hasBegun = false;
      listening = native as Listening;
      construct(Class, server);
      Object.assign(server, { _handle: native, _pipeName: path });
      // Another server can take over the handle, with `other.listen(server)`.
      const { listen } = listening;
      listening.listen = (backlog) => {
        hasBegun = true;
        onAccepting();
        return listen.call(native, backlog);
      };
      // Given a Unix server, `listen` would open its descriptor a second time. It does that only with a number,
      // and otherwise throws.
      if (path !== undefined) Object.defineProperty(native, 'fd', { value: BigInt(native.fd) });
      onFirstListener(server, ['connection', ...HTTP_EVENTS], () => {
        if (!hasBegun && server.listening) Reflect.get(server, '_listen2').call(server, null, -1, -1);
      });
    },
    accept: (connection) => listening.onconnection(0, connection),
    close: () => void (server.listening && server.close()),
  };
}
