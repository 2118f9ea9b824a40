// The native object behind a socket or a server, which is private to Node.
import type { EventEmitter } from 'node:events';

export interface Native {
  fd: number;
  close(done?: () => void): void;
  hasRef(): boolean;
}

/** What the receiver needs, beside the descriptor, to make the same kind of object. It travels as JSON. */
export type Description =
  | { kind: 'socket'; allowHalfOpen: boolean; isWriting: boolean }
  | { kind: 'server' | 'http'; path: string | undefined }
  | { kind: 'udp'; type: string; connectState: number };

/** The other process, as a handle that is leaving sees it. */
export interface Recipient {
  /** The system has its own hold on the descriptor from here on, so the sender may close it. `unread` holds the bytes that were read here and not used. */
  give(native: Native, description: Description, unread?: Buffer): void;
  /** All that was written to a socket here has been sent. */
  written(): void;
}

/** A socket or a server of this process, from `transfer` on. */
export interface Departing {
  readonly native: Native;
  /** Whether it can go to more than one process. */
  readonly isReusable: boolean;
  /** Why it cannot be sent now, as the end of a sentence that starts with its name. */
  obstacle(): string | undefined;
  sendTo(recipient: Recipient): void;
  /** No call needs it here any longer. */
  abandon(): void;
  /** For a server: where the connections go that it accepts and that nothing here listens for. */
  readonly relay?: Relay;
}

export interface Relay {
  pass(connection: Native): void;
  /** The route's receiver has begun to accept connections, or has answered an offer. */
  ready(route: Route): void;
  delete(route: Route): void;
}

/** The way to one receiver of a server. */
export interface Route {
  /** Says that a connection waits. A receiver that is blocked does not answer, and so is given none. */
  offer(): void;
  give(connection: Native): void;
}

/** A socket or a server on its way here. Its message is decoded before its descriptor has come. */
export interface Arriving {
  /** Empty until `attach` has run. */
  readonly object: object;
  /** For a server, `onAccepting` runs when it begins to accept connections. */
  attach(native: Native, onAccepting: () => void): void;
  /** It is about to be given to the user's code. */
  start?(): void;
  /** The sender has sent all that was written there, or else has died. */
  resumeWriting?(isWhole: boolean): void;
  /** For a server: takes a connection that the sender has accepted. */
  accept?(connection: Native): void;
  close(): void;
}

/** Undefined unless the object has a descriptor of a kind that Node can pass. */
export function passable(native: unknown): Native | undefined {
  const { constructor: Class, fd } = Object(native);
  return /^(TCP|Pipe|UDP)$/.test(Class?.name) && fd > 2 ? (native as Native) : undefined;
}

export function fieldUnderSymbol(object: object, description: string): unknown {
  const key = Object.getOwnPropertySymbols(object).find((symbol) => symbol.description === description);
  return key && Reflect.get(object, key);
}

/** Runs the constructor of one of Node's classes on an empty instance. They are still plain functions. */
export function construct(Class: object, instance: object, ...args: unknown[]): void {
  Reflect.apply(Class as () => void, instance, args);
}

export function onClose(native: Native, task: () => void): void {
  const { close } = native;
  native.close = (done) => {
    native.close = close;
    close.call(native, done);
    task();
  };
}

/** Runs `task` when the emitter gets its first listener for any of the events. */
export function onFirstListener(emitter: EventEmitter, events: readonly string[], task: () => void): void {
  const look = (event: string) => {
    if (!events.includes(event)) return;
    emitter.off('newListener', look);
    task();
  };
  emitter.on('newListener', look);
}
