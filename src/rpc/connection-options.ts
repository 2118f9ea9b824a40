import type { ForklineError } from '../base/errors.js';
import type { Direct, MemoryPipe } from '../platform/types.js';
import type { CallbackWatcher } from './calls/callback-watcher.js';
import type { Guard } from './calls/guard.js';
import type { Evaluator, Service } from './calls/service.js';
import type { Traits } from './calls/traits.js';
import type { Notice, Role } from './messages.js';
import type { Peer } from './sync/blocker.js';

/** `role` says what this end of the connection is. The other end has the matching role. */
export type ConnectionOptions = ParentOptions | ChildOptions | ClientOptions | ServerOptions;

interface CommonOptions {
  /** Names the peer's object in logs and messages. */
  label: string;
  /** The largest message that the peer takes. */
  sendLimit: number;
  /** Gives a proxy for a worker's address. Without it, no address is sent or accepted. */
  dial?: ((uri: string) => unknown) | undefined;
}

/**
 * A family is a parent and its own child. Both run the same release, so they validate each other's bytes less. They can
 * also block on each other.
 */
interface FamilyOptions extends CommonOptions {
  direct: Direct | undefined;
  memory?: MemoryPipe | undefined;
  process: Peer;
  /** Runs when the stream has ended. The owner then calls `close`, since the owner knows the cause better. */
  onEnd: (failure: ForklineError | undefined) => void;
}

/** A client and a server connect through a handshake, and each validates everything that the other sends. */
interface StrangerOptions extends CommonOptions {
  /** The largest message that this end takes. */
  receiveLimit: number;
  /** Whether the handshake has agreed on tapes. */
  tapes?: boolean;
  guard?: Guard | undefined;
  onClose?: () => void;
}

/** For the end that holds a proxy of the served object. */
interface CallerOptions {
  /** The proxy that stands for the peer's object, where that proxy outlives this connection. */
  root?: object | undefined;
  /** Runs when `busy`, `lent` or `borrowed` may have changed. */
  onActivity?: () => void;
}

interface ParentOptions extends FamilyOptions, CallerOptions {
  role: 'parent';
  traits?: Traits;
  /** Whether class instances are sent as copies of their data. */
  copies?: boolean | undefined;
  onNotice?: (kind: Notice, text: string) => void;
  callbacks?: CallbackWatcher | undefined;
}

interface ChildOptions extends FamilyOptions {
  role: 'child';
  /** What the parent calls to start and stop this child. */
  control: object;
  evaluator: Evaluator;
}

export interface ClientOptions extends StrangerOptions, CallerOptions {
  role: 'client';
}

export interface ServerOptions extends StrangerOptions {
  role: 'server';
  service: Service;
  maxCalls?: number;
  maxReferences?: number;
  /** Whether errors are sent with their stack frames. */
  stacks?: boolean | undefined;
  copies?: boolean | undefined;
}

/** The options of any role, as a connection reads them. Those of the other roles are undefined. */
export type RoleSettings = CommonOptions & { role: Role } & Partial<
    Omit<ParentOptions, 'role'> & Omit<ChildOptions, 'role'> & Omit<ServerOptions, 'role'>
  >;
