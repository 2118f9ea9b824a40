import type { Socket as UdpSocket } from 'node:dgram';
import { Server, Socket } from 'node:net';
import { ForklineError } from '../../base/errors.js';
import { invalid } from '../../base/options.js';
import type { Departing } from '../../platform/node/handles/native.js';
import { departingServer } from '../../platform/node/handles/server.js';
import { departingSocket } from '../../platform/node/handles/socket.js';
import { departingUdp } from '../../platform/node/handles/udp.js';
import { sharing } from '../../wire/values/sharing.js';
import type { Transfer } from '../types/kinds.js';
import { Handle } from './handle.js';

/**
 * Marks a socket or a listening server to be handed over, and returns it. A socket is no longer read here, and leaves
 * with the call that it is passed to. A server is shared.
 */
export function transfer<T extends Socket | Server | UdpSocket>(handle: T): Transfer<T> {
  const known = sharing.handles?.get(handle) as Handle | undefined;
  // A server that has closed may listen again.
  if (known && !(handle instanceof Server && known.departing.obstacle())) return handle as Transfer<T>;
  const name = handle instanceof Server ? 'server' : 'socket';
  const departing = depart(handle);
  if (typeof departing === 'string')
    throw new ForklineError('ERR_UNSENDABLE', `The ${name} given to transfer() ${departing}.`);
  sharing.handles ??= new WeakMap();
  sharing.handles.set(handle, new Handle(name, departing));
  return handle as Transfer<T>;
}

function depart(handle: unknown): Departing | string {
  if (handle instanceof Socket) return departingSocket(handle);
  if (handle instanceof Server) return departingServer(handle);
  if (handle instanceof process.getBuiltinModule('node:dgram').Socket) return departingUdp(handle);
  throw invalid('The argument of transfer()', 'a net.Socket, a net.Server or a dgram.Socket', handle);
}
