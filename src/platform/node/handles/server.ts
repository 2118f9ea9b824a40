// Shares a listening server. Every process that has it accepts connections, and Node cannot stop one from doing so. So a
// receiver begins only once it has a listener, and a sender that has none passes its connections on.
import { Server } from 'node:net';
import { ForklineError } from '../../../base/errors.js';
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
  type Route,
} from './native.js';

const HTTP_EVENTS = ['request', 'upgrade', 'connect', 'checkContinue'];
/** How many connections wait while there is no receiver. It is the backlog that Node gives a server. */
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
  const relay = new FirstToAnswer();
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

class FirstToAnswer implements Relay {
  readonly #routes = new Set<Route>();
  /** The routes that have no offer open. */
  readonly #quiet = new Set<Route>();
  readonly #waiting = new Queue<Native>();
  #isClosed = false;

  pass(connection: Native): void {
    if (this.#routes.size === 0 && (this.#isClosed || this.#waiting.size >= MAX_WAITING)) return connection.close();
    this.#waiting.push(connection);
    for (const route of this.#quiet) route.offer();
    this.#quiet.clear();
  }

  ready(route: Route): void {
    const connection = this.#waiting.shift();
    this.#routes.add(route);
    if (connection) route.give(connection);
    if (this.#waiting.size > 0) route.offer();
    else this.#quiet.add(route);
  }

  delete(route: Route): void {
    this.#routes.delete(route);
    this.#quiet.delete(route);
    if (this.#isClosed) this.close();
  }

  close(): void {
    this.#isClosed = true;
    if (this.#routes.size > 0) return;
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
      if (path !== undefined) refuseTakeOver(native);
      onFirstListener(server, ['connection', ...HTTP_EVENTS], () => {
        if (!hasBegun && server.listening) Reflect.get(server, '_listen2').call(server, null, -1, -1);
      });
    },
    accept: (connection) => listening.onconnection(0, connection),
    close: () => void (server.listening && server.close()),
  };
}

/** `listen` would open a Unix server's descriptor a second time. Unless that is a number, it looks for a port instead. */
function refuseTakeOver(native: Native): void {
  const refuse = () => {
    const message =
      "A Unix server that was handed over cannot be given to listen(). Use its on('request', handler), or on('connection', handler).";
    throw new ForklineError('ERR_UNSUPPORTED', message);
  };
  Object.defineProperties(native, { fd: { value: BigInt(native.fd) }, port: { get: refuse } });
}
