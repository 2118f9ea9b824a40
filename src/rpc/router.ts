import { ForklineError } from '../base/errors.js';
import type { Frame } from '../wire/frames/frame.js';
import type { Activity } from './activity.js';
import type { CallbackWatcher } from './calls/callback-watcher.js';
import type { IncomingCalls } from './calls/incoming-calls.js';
import type { OutgoingCalls } from './calls/outgoing-calls.js';
import type { FrameStream } from './frame-stream.js';
import type { Links, Tables } from './links.js';
import type { MessageReader, Releasable } from './message-reader.js';
import { type Notice, Type } from './messages.js';
import type { Postponed } from './sync/postponed.js';
import type { SyncEnd } from './sync/sync-end.js';

interface Parts extends Omit<Tables, 'imports'> {
  frames: FrameStream;
  reader: MessageReader;
  links: Links;
  incoming: IncomingCalls;
  outgoing: OutgoingCalls;
  activity: Activity;
  postponed: Postponed;
  sync: SyncEnd | undefined;
  callbacks: CallbackWatcher | undefined;
  onNotice: ((kind: Notice, text: string) => void) | undefined;
  answerPing(id: number): void;
  end(failure: ForklineError): void;
}

/** Returns the function that dispatches each of a connection's frames to the part that handles it. */
export function routerFor(parts: Parts): (frame: Frame) => void {
  const { frames, reader, links, incoming, outgoing, exports, signals, producers, consumers } = parts;
  const { activity, postponed, sync, callbacks } = parts;
  return (frame) => {
    const { id, target } = frame;
    switch (frame.type) {
      case Type.Return:
      case Type.Throw:
        return outgoing.settle(frame);
      case Type.Call:
      case Type.Get:
      case Type.Set:
      case Type.Each:
        incoming.accept(frame);
        return sync?.holdEvents();
      case Type.Ping:
        return parts.answerPing(id);
      case Type.Await:
        sync?.awaited(id);
        return postponed.run(() => callbacks?.awaited(id));
      case Type.Code:
        return incoming.defineCode(frame);
      case Type.Promised:
        return outgoing.promised(id);
      case Type.Hold:
        return sync?.receiveHold();
      case Type.Notice: {
        const [kind, text] = frames.scalars(frame);
        const tell = () => parts.onNotice?.(kind as Notice, String(text));
        // A blocked parent needs these two while it waits, and they run none of the user's code.
        return kind === 'port' || kind === 'unfinished' ? tell() : postponed.run(tell);
      }
      case Type.Abandon:
        return incoming.performer.interrupt(id);
      case Type.Name:
        return incoming.definitions.defineMember(id, frames.scalars(frame)[0]);
      case Type.Links: {
        const fresh: Releasable[] = [];
        return reader.keepLinks(
          links.receive(frames.scalars(frame), fresh),
          fresh,
          links.passed?.buffers?.takeMappedBytes() ?? 0,
        );
      }
      case Type.Unread:
        return links.passed?.handles?.keepUnread(frame);
      case Type.Kept:
        return links.passed?.buffers?.kept(Number(frames.scalars(frame)[0]));
      case Type.Unshare:
        return links.passed?.buffers?.unshare(String(frames.scalars(frame)[0]));
      case Type.Context:
        return reader.keepContext(frame);
      case Type.Stores:
        return reader.keepStores(frame);
      case Type.Release:
        exports.release(id, target);
        signals.release(id, target);
        return activity.changed();
      case Type.Abort:
      case Type.Forget:
        return signals.receive(frame);
      case Type.Pull: {
        const [taken] = frames.scalars(frame);
        const tokens = reader.takeTokens();
        const read = () => producers.pull(id, target, taken, tokens);
        return postponed.isActive ? sync?.pulled(tokens, read) : read();
      }
      case Type.Cancel:
        return postponed.run(() => producers.cancel(id, target === 1));
      case Type.Goodbye:
        return parts.end(farewellError(frames.scalars(frame)));
      default:
        return consumers.receive(frame);
    }
  };
}

function farewellError([code, message]: unknown[]): ForklineError {
  const known = code === 'ERR_LIMIT' || code === 'ERR_PROTOCOL' || code === 'ERR_SHUT_DOWN';
  return new ForklineError(known ? code : 'ERR_DISCONNECTED', String(message));
}
