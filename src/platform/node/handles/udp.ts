// Hands over a UDP socket. Datagrams wait in the system while no process reads them.
import type { Socket } from 'node:dgram';
import { nextTick } from '../../../base/time.js';
import {
  type Arriving,
  construct,
  type Departing,
  type Description,
  fieldUnderSymbol,
  type Native,
  onFirstListener,
  passable,
} from './native.js';

const BOUND = 2;

interface State {
  handle: (Native & { recvStart(): void; recvStop(): void }) | null;
  bindState: number;
  connectState: number;
}

function stateOf(socket: Socket): State {
  return fieldUnderSymbol(socket, 'state symbol') as State;
}

/** Stops the socket from being read here. Returns why it cannot leave, if so. */
export function departingUdp(socket: Socket): Departing | string {
  const state = stateOf(socket);
  const native = passable(state.handle) as State['handle'];
  if (!native || state.bindState !== BOUND) return "is not bound, or has closed. Wait for its 'listening' event";
  native.recvStop();
  return {
    native,
    isReusable: true,
    obstacle: () => (state.handle ? undefined : 'has closed, or has been handed over already. Hand over an open one'),
    sendTo: (recipient) =>
      recipient.give(native, { kind: 'udp', type: Reflect.get(socket, 'type'), connectState: state.connectState }),
    abandon() {
      if (!state.handle) return;
      socket.close();
      // Node's own `close` throws the second time, and the user cannot know when the socket has left.
      socket.close = (done) => {
        if (done) nextTick(done);
        return socket;
      };
    },
  };
}

export function arrivingUdp({ type, connectState }: Description & { kind: 'udp' }): Arriving {
  const Class = process.getBuiltinModule('node:dgram').Socket;
  const socket: Socket = Object.create(Class.prototype);
  return {
    object: socket,
    attach(native) {
      construct(Class, socket, type);
      const state = Object.assign(stateOf(socket.bind(native as object)), { connectState });
      state.handle?.recvStop();
      onFirstListener(socket, ['message'], () => state.handle?.recvStart());
    },
    close: () => void (stateOf(socket).handle && socket.close()),
  };
}
