import type { ForklineError } from '../errors.js';
import type { CallbackWatcher } from './calls/callback-watcher.js';
import type { Guard } from './calls/guard.js';
import type { Evaluator, Service } from './calls/service.js';
import type { ChannelOptions } from './channel.js';
import type { Notice } from './messages.js';
import type { Peer } from './sync/blocker.js';

export interface ConnectionOptions extends ChannelOptions {
  /** Names the peer's object in logs and messages. */
  label: string;
  /** The object that this end serves. */
  service?: Service;
  /** These two make it a child's end of the socket to its parent. */
  control?: object;
  evaluator?: Evaluator;
  /** Given at both ends of that socket, which can then block on it. */
  process?: Peer;
  guard?: Guard | undefined;
  maxCalls?: number;
  maxReferences?: number;
  /** Gives a proxy for a worker's address. Without it, no address is sent or accepted. */
  dial?: ((uri: string) => unknown) | undefined;
  /** The proxy that stands for the peer's object, where that proxy outlives this connection. */
  root?: object | undefined;
  /** Runs when `busy`, `lent` or `borrowed` may have changed. */
  onActivity?: () => void;
  /** Runs when the stream is over, in place of `close`, for an owner that knows better why. */
  onEnd?: (failure: ForklineError | undefined) => void;
  onClose?: () => void;
  onNotice?: (kind: Notice, text: string) => void;
  callbacks?: CallbackWatcher | undefined;
}
